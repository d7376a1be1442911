"""The default method: each sample is an impulse with some probability, its doubt, refined in rounds.

A round predicts every suspect from its neighbours, weighs the prediction's error against the chance of an
impulse, and mixes the sample with the prediction by the outcome.
"""

import math

import numpy as np

from denoise_cli.methods.impulse.guards import FIRST_EXTREME, has_shoulders, is_true_extreme
from denoise_cli.methods.impulse.mixture import Mixture, matches
from denoise_cli.methods.impulse.regression import MARGIN, predict
from denoise_cli.methods.impulse.screening import neighborhood_means, screen, smooth_fill
from denoise_cli.pixels.holes import fill_holes
from denoise_cli.runtime.pool import Progress, parallel_map, part_of

_RANDOM_ROUNDS, _FIXED_ROUNDS = (4, 4, 4, 5), (5, 5, 5)  # squared radii: 12 neighbours, or 20
# A sample with less doubt is not looked at again. Where impulses are dense, even a perfect fit leaves some.
_CLEARED, _CLEARED_BY_ODDS, _MOST_CLEARED = 0.02, 0.12, 0.08
_FLAGGED, _FLAGGED_IN_GRAIN = 0.12, 0.5  # the tails of other noise are always somewhat doubtful
_CROWDED = 0.02  # above this share, impulses start to vouch for each other
# By share. A pair of outliers is likelier detail if impulses are very rare, and is suspected anyway if dense.
_PAIR_DISCOUNT = (0.001, 0.002, 0.05, 0.15), (0, 0.85, 0.85, 0)
_PLATE_SWEEPS = 20
_SIMILAR, _SIMILAR_HUE, _ROUGH_ERROR, _HOLE_ERROR = 14.0, 5.0, 15.0, 100.0  # in levels
_FREEDOM = 8.0  # prediction errors follow Student's t
_T_PEAK = math.gamma((_FREEDOM + 1) / 2) / math.gamma(_FREEDOM / 2) / math.sqrt(_FREEDOM * math.pi)
_T_SCALE = 0.9
_CLIPPING_SLOPE = 2.5
_AMBIGUITY = 0.3
_SHARED_EVIDENCE = 0.7  # the channels of a pixel are not independent witnesses


def restore(
    planes: np.ndarray, known: np.ndarray | None, noise: Mixture, progress: Progress
) -> tuple[np.ndarray, np.ndarray]:
    """The restored (C, H, W) planes and their flags."""
    belief = _Belief(planes, known, noise)
    if noise.fixed:
        belief.screen_fixed()
    else:
        belief.screen_random()
    rounds = _FIXED_ROUNDS if noise.fixed else _RANDOM_ROUNDS
    for index, squared_radius in enumerate(rounds):
        belief.refine(squared_radius, part_of(progress, index / len(rounds), (index + 1) / len(rounds)))
    inner = slice(None), slice(MARGIN, -MARGIN), slice(MARGIN, -MARGIN)
    grainy = noise.grain > noise.span * (0.015 + 0.08 * noise.share)  # dense impulses inflate the grain
    return belief.estimate[inner], belief.doubt[inner] > (_FLAGGED_IN_GRAIN if grainy else _FLAGGED)


def _screen(plane: np.ndarray, doubt: np.ndarray, similar: float, noise: Mixture) -> np.ndarray:
    discount = float(np.interp(noise.share, *_PAIR_DISCOUNT))
    return screen(plane, doubt, similar * noise.level + noise.grain, noise.odds / noise.span, discount)


def _posterior(noise: Mixture, evidence: np.ndarray) -> np.ndarray:
    return 1 / (1 + np.exp(-np.clip(evidence + math.log(noise.odds), -30, 30)))


class _Belief:
    """Padded planes of the data, of what they are thought to be, of its variance, and of the doubts.

    Margins and holes are wholly doubted. A channel's suspects are flat places, each with a prediction.
    """

    def __init__(self, planes: np.ndarray, known: np.ndarray | None, noise: Mixture) -> None:
        margins = (0, 0), (MARGIN, MARGIN), (MARGIN, MARGIN)
        self.noise = noise
        self.data = np.pad(planes, margins, mode="symmetric")
        self.estimate = self.data.copy()
        self.known = np.pad(np.ones(planes.shape, bool) if known is None else known.copy("C"), margins)
        self.doubt = (~self.known).astype(np.float32)
        self.error = self.doubt * np.float32((_HOLE_ERROR * noise.level) ** 2)
        self.vouched = np.zeros(self.data.shape, bool)  # extreme values that seem to be the picture's own
        self.channels = range(len(planes))
        # In colour, the other channels expose impulses that the screen takes for a perfect fit.
        by_odds = min(_CLEARED_BY_ODDS * noise.odds, _MOST_CLEARED) if len(planes) == 1 else 0
        self.cleared = max(_CLEARED, by_odds)
        self.suspects = [np.empty(0, np.intp) for _ in self.channels]
        self.predictions = [np.empty(0, np.float32) for _ in self.channels]

    def screen_random(self) -> None:
        """Suspect the samples that few of their neighbours resemble."""
        noise = self.noise

        def doubt_channel(channel: int) -> None:
            for _ in range(3 if noise.of(channel).share > _CROWDED else 1):
                doubt = _screen(self.data[channel], self.doubt[channel], _SIMILAR, noise.of(channel))
                np.maximum(doubt, ~self.known[channel], out=self.doubt[channel])

        def pick_suspects(channel: int) -> None:
            data, doubt = self.data[channel], self.doubt[channel]
            least = _CLEARED if noise.spare_peaks else min(self.cleared, 0.6 * noise.odds)
            places = np.flatnonzero((doubt > least) & self.known[channel])
            means = neighborhood_means(data, doubt, places)
            if noise.spare_peaks:
                spared = has_shoulders(data, places, np.sign(data.take(places) - means))
                doubt.put(places[spared], 0)
                places, means = places[~spared], means[~spared]
            self.suspects[channel], self.predictions[channel] = places, means
            self._mix(channel, (_ROUGH_ERROR * noise.level) ** 2)

        parallel_map(doubt_channel, self.channels)
        if len(self.channels) > 2 and not (noise.whole_pixels or noise.spare_peaks):
            self._screen_hues()
        if noise.whole_pixels:
            ratios = np.clip(self.doubt / (1.0001 - self.doubt) / noise.odds, 1e-3, 1e3)
            joint = _posterior(noise, _SHARED_EVIDENCE * (np.log(ratios) * self.known).sum(axis=0))
            np.maximum(joint, ~self.known, out=self.doubt)
        parallel_map(pick_suspects, self.channels)

    def _screen_hues(self) -> None:
        """Detail hides an impulse in its channel, but not in that channel's differences from two others."""

        def doubt_difference(channel: int) -> np.ndarray:
            doubt = np.maximum(self.doubt[channel], self.doubt[channel - 1])
            return _screen(self.data[channel] - self.data[channel - 1], doubt, _SIMILAR_HUE, self.noise)

        doubts = parallel_map(doubt_difference, self.channels)
        for doubt, before, after in zip(self.doubt, doubts, [*doubts[1:], doubts[0]], strict=True):
            np.maximum(doubt, np.minimum(before, after), out=doubt)

    def screen_fixed(self) -> None:
        """Suspect the extreme samples, and fill in those that do not seem to be the picture's own."""

        def work(channel: int) -> None:
            noise = self.noise.of(channel)
            shares = [share for _, share in noise.fixed]
            doubt, estimate, known = self.doubt[channel], self.estimate[channel], self.known[channel]
            labels = known.astype(np.uint8)
            for which, (value, _) in enumerate(noise.fixed):
                labels[known & matches(estimate, value)] = FIRST_EXTREME + which
            for which in range(len(shares)):
                places = np.flatnonzero(labels == FIRST_EXTREME + which)
                doubt.put(places, ~is_true_extreme(labels, places, shares, which))
            self.vouched[channel] = (labels >= FIRST_EXTREME) & (doubt == 0)
            places = np.flatnonzero((doubt > 0) & known)
            if noise.share > _CROWDED:
                fill_holes(estimate, doubt == 0)
                smooth_fill(estimate, places, _PLATE_SWEEPS)
            else:
                estimate.put(places, neighborhood_means(estimate, doubt, places))
            self.error[channel].put(places, (_ROUGH_ERROR * noise.level) ** 2)
            suspects = np.flatnonzero(labels >= FIRST_EXTREME)
            self.suspects[channel], self.predictions[channel] = suspects, estimate.take(suspects)

        parallel_map(work, self.channels)

    def refine(self, squared_radius: int, progress: Progress) -> None:
        """One round. Channels guide each other, unless impulses strike them all at once."""
        self._mirror()
        noise, count = self.noise, len(self.channels)
        pending = []
        for channel in self.channels:
            others = sorted(set(self.channels) - {channel}, key=lambda other: (abs(other - channel), other))
            self.predictions[channel], variance = predict(
                self.estimate,
                self.doubt,
                self.error,
                [channel] if noise.whole_pixels else [channel, *others[:2]],
                self.suspects[channel],
                self.predictions[channel],
                squared_radius,
                noise.level,
                part_of(progress, channel / count, (channel + 1) / count),
            )
            if noise.whole_pixels:
                pending.append(variance)
            else:
                self._judge(channel, self._evidence(channel, variance), variance)
        if pending:
            total = np.zeros(self.data[0].size, np.float32)
            for channel, variance in enumerate(pending):
                total[self.suspects[channel]] += self._evidence(channel, variance)
            for channel, variance in enumerate(pending):
                self._judge(channel, _SHARED_EVIDENCE * total[self.suspects[channel]], variance)

    def _evidence(self, channel: int, variance: np.ndarray) -> np.ndarray:
        """The log of how much likelier each suspect's value is as an impulse than as a clean sample."""
        noise, values = self.noise.of(channel), self.data[channel].take(self.suspects[channel])
        scale = np.sqrt(np.maximum(_T_SCALE * variance, 1e-20))
        errors = (values - self.predictions[channel]) / scale
        if not noise.fixed:
            return np.log(scale / (_T_PEAK * noise.span)) + (_FREEDOM + 1) / 2 * np.log1p(
                errors**2 / _FREEDOM
            )
        # A clean sample is extreme if it was clipped: a logistic tail beyond the value.
        low, high = min(noise.fixed)[0], max(noise.fixed)[0]
        shortfall = np.abs(errors) if low == high else np.where(values > (low + high) / 2, errors, -errors)
        evidence = np.logaddexp(0, _CLIPPING_SLOPE * shortfall) - math.log(len(noise.fixed))
        # Only a plain contradiction overrules the guard.
        refuted = (shortfall**2 > max(4, -5 * math.log(noise.odds))) & (shortfall * scale > 0.08 * noise.span)
        return np.where(self.vouched[channel].take(self.suspects[channel]) & ~refuted, -np.inf, evidence)

    def _judge(self, channel: int, evidence: np.ndarray, variance: np.ndarray) -> None:
        doubt = _posterior(self.noise.of(channel), evidence)
        self.doubt[channel].put(self.suspects[channel], doubt)
        self._mix(channel, variance)
        remain = doubt > self.cleared
        self.suspects[channel] = self.suspects[channel][remain]
        self.predictions[channel] = self.predictions[channel][remain]

    def _mix(self, channel: int, variance: np.ndarray | float) -> None:
        places, predictions = self.suspects[channel], self.predictions[channel]
        gap, doubt = self.data[channel].take(places) - predictions, self.doubt[channel].take(places)
        self.estimate[channel].put(places, predictions + (1 - doubt) * gap)
        self.error[channel].put(places, doubt * (variance + _AMBIGUITY * (1 - doubt) * gap**2))

    def _mirror(self) -> None:
        for planes in (self.estimate, self.estimate.transpose(0, 2, 1)):
            inside = np.pad(np.arange(MARGIN, planes.shape[1] - MARGIN), MARGIN, mode="symmetric")
            planes[:, :MARGIN], planes[:, -MARGIN:] = planes[:, inside[:MARGIN]], planes[:, inside[-MARGIN:]]
