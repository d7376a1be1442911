"""The default method, which refines in rounds the probability that each sample is an impulse.

The code calls this probability `doubt`, and a sample for which it is not negligible a suspect. Each round
predicts every suspect from its neighbours, updates the probability from the prediction error by Bayes' rule,
and blends the sample with its prediction according to that probability.
"""

import math

import numpy as np

from denoise_cli.methods.impulse.guards import FIRST_EXTREME, is_star_shaped, is_true_extreme
from denoise_cli.methods.impulse.mixture import Mixture, matches
from denoise_cli.methods.impulse.regression import MARGIN, predict
from denoise_cli.methods.impulse.screening import neighborhood_means, screen, smooth_fill
from denoise_cli.pixels.holes import fill_holes
from denoise_cli.runtime.pool import Progress, parallel_map, part_of

# These are the predictor's squared radii in each round, for random-valued and for fixed-valued impulses.
# A squared radius of 4 gives 12 neighbours, and 5 gives 20.
_RANDOM_ROUNDS, _FIXED_ROUNDS = (4, 4, 4, 5), (5, 5, 5)
# A sample whose probability falls below the first value is not examined again. With dense impulses even a
# perfect fit leaves some probability, so in grey images the threshold rises to the second value times the
# prior odds, up to the third value.
_CLEAN_THRESHOLD, _CLEAN_THRESHOLD_PER_ODDS, _MAX_CLEAN_THRESHOLD = 0.02, 0.12, 0.08
# A sample is replaced if its final probability exceeds the first value. The second applies in an image with
# other noise, whose tails always look somewhat like impulses.
_FLAG_THRESHOLD, _NOISY_FLAG_THRESHOLD = 0.12, 0.5
# Above this share, impulses are often neighbours and make each other look clean.
_DENSE_SHARE = 0.02
# These are shares of impulses and the `discount` of `screen` at each. If impulses are very rare, a pair of
# outliers is more likely to be detail. If they are dense, the pair is suspected without a discount.
_PAIR_DISCOUNT = (0.001, 0.002, 0.05, 0.15), (0, 0.85, 0.85, 0)
_PLATE_SWEEPS = 20
# These are in units of `Mixture.level`. The first two are the screening bandwidths for values and for channel
# differences. The last two are the standard deviations assumed for a rough first estimate and for a hole.
_BANDWIDTH, _HUE_BANDWIDTH, _ROUGH_ERROR, _HOLE_ERROR = 14.0, 5.0, 15.0, 100.0
# Prediction errors are modelled by Student's t distribution with this many degrees of freedom.
_T_DEGREES = 8.0
_T_PEAK = math.gamma((_T_DEGREES + 1) / 2) / math.gamma(_T_DEGREES / 2) / math.sqrt(_T_DEGREES * math.pi)
_T_SCALE = 0.9
_CLIPPING_SLOPE = 2.5
# This factor scales the variance that comes from not knowing whether a sample is an impulse.
_AMBIGUITY = 0.3
# The sum of a pixel's log-likelihood ratios is scaled by this, because its channels are not independent.
_JOINT_EVIDENCE_FACTOR = 0.7


def restore(
    planes: np.ndarray, known: np.ndarray | None, noise: Mixture, progress: Progress
) -> tuple[np.ndarray, np.ndarray]:
    """Return the restored (C, H, W) planes, and flags that mark the samples judged to be impulses."""
    state = _Restoration(planes, known, noise)
    if noise.fixed:
        state.screen_fixed()
    else:
        state.screen_random()
    rounds = _FIXED_ROUNDS if noise.fixed else _RANDOM_ROUNDS
    for index, squared_radius in enumerate(rounds):
        state.refine(squared_radius, part_of(progress, index / len(rounds), (index + 1) / len(rounds)))
    inner = slice(None), slice(MARGIN, -MARGIN), slice(MARGIN, -MARGIN)
    # Dense impulses inflate the estimate of the other noise, so this threshold rises with their share.
    grainy = noise.grain > noise.span * (0.015 + 0.08 * noise.share)
    return state.estimate[inner], state.doubt[inner] > (_NOISY_FLAG_THRESHOLD if grainy else _FLAG_THRESHOLD)


def _screen(plane: np.ndarray, doubt: np.ndarray, bandwidth: float, noise: Mixture) -> np.ndarray:
    discount = float(np.interp(noise.share, *_PAIR_DISCOUNT))
    return screen(plane, doubt, bandwidth * noise.level + noise.grain, noise.odds / noise.span, discount)


def _posterior(noise: Mixture, evidence: np.ndarray) -> np.ndarray:
    return 1 / (1 + np.exp(-np.clip(evidence + math.log(noise.odds), -30, 30)))


class _Restoration:
    """The padded planes that the rounds update.

    `data` is the input, `estimate` the current restoration, `error` its variance, and `doubt` the impulse
    probability, which is 1 in the margins and in holes. For each channel, `suspects` holds flat indexes and
    `predictions` the values predicted there.
    """

    def __init__(self, planes: np.ndarray, known: np.ndarray | None, noise: Mixture) -> None:
        margins = (0, 0), (MARGIN, MARGIN), (MARGIN, MARGIN)
        self.noise = noise
        self.data = np.pad(planes, margins, mode="symmetric")
        self.estimate = self.data.copy()
        self.known = np.pad(np.ones(planes.shape, bool) if known is None else known.copy("C"), margins)
        self.doubt = (~self.known).astype(np.float32)
        self.error = self.doubt * np.float32((_HOLE_ERROR * noise.level) ** 2)
        # This marks the extreme values that seem to be true blacks or whites.
        self.protected = np.zeros(self.data.shape, bool)
        self.channels = range(len(planes))
        # In colour the threshold stays low, because other channels can expose impulses that screening misses.
        by_odds = min(_CLEAN_THRESHOLD_PER_ODDS * noise.odds, _MAX_CLEAN_THRESHOLD) if len(planes) == 1 else 0
        self.clean_threshold = max(_CLEAN_THRESHOLD, by_odds)
        self.suspects = [np.empty(0, np.intp) for _ in self.channels]
        self.predictions = [np.empty(0, np.float32) for _ in self.channels]

    def screen_random(self) -> None:
        """Find the suspects for random-valued impulses: samples that resemble few of their neighbours."""
        noise = self.noise

        def screen_channel(channel: int) -> None:
            for _ in range(3 if noise.of(channel).share > _DENSE_SHARE else 1):
                doubt = _screen(self.data[channel], self.doubt[channel], _BANDWIDTH, noise.of(channel))
                np.maximum(doubt, ~self.known[channel], out=self.doubt[channel])

        def pick_suspects(channel: int) -> None:
            data, doubt = self.data[channel], self.doubt[channel]
            least = _CLEAN_THRESHOLD if noise.spare_peaks else min(self.clean_threshold, 0.6 * noise.odds)
            places = np.flatnonzero((doubt > least) & self.known[channel])
            means = neighborhood_means(data, doubt, places)
            if noise.spare_peaks:
                spared = is_star_shaped(data, places, np.sign(data.take(places) - means))
                doubt.put(places[spared], 0)
                places, means = places[~spared], means[~spared]
            self.suspects[channel], self.predictions[channel] = places, means
            self._blend_estimate(channel, (_ROUGH_ERROR * noise.level) ** 2)

        parallel_map(screen_channel, self.channels)
        if len(self.channels) > 2 and not (noise.whole_pixels or noise.spare_peaks):
            self._screen_hues()
        if noise.whole_pixels:
            ratios = np.clip(self.doubt / (1.0001 - self.doubt) / noise.odds, 1e-3, 1e3)
            joint = _posterior(noise, _JOINT_EVIDENCE_FACTOR * (np.log(ratios) * self.known).sum(axis=0))
            np.maximum(joint, ~self.known, out=self.doubt)
        parallel_map(pick_suspects, self.channels)

    def _screen_hues(self) -> None:
        """Raise the probability of samples that stand out in their differences from two other channels.

        Detail can hide an impulse within its own channel, but mostly cancels in these differences.
        """

        def screen_difference(channel: int) -> np.ndarray:
            doubt = np.maximum(self.doubt[channel], self.doubt[channel - 1])
            return _screen(self.data[channel] - self.data[channel - 1], doubt, _HUE_BANDWIDTH, self.noise)

        doubts = parallel_map(screen_difference, self.channels)
        for doubt, before, after in zip(self.doubt, doubts, [*doubts[1:], doubts[0]], strict=True):
            np.maximum(doubt, np.minimum(before, after), out=doubt)

    def screen_fixed(self) -> None:
        """Make every extreme sample a suspect, and fill in those that are not true blacks or whites."""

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
            self.protected[channel] = (labels >= FIRST_EXTREME) & (doubt == 0)
            places = np.flatnonzero((doubt > 0) & known)
            if noise.share > _DENSE_SHARE:
                fill_holes(estimate, doubt == 0)
                smooth_fill(estimate, places, _PLATE_SWEEPS)
            else:
                estimate.put(places, neighborhood_means(estimate, doubt, places))
            self.error[channel].put(places, (_ROUGH_ERROR * noise.level) ** 2)
            suspects = np.flatnonzero(labels >= FIRST_EXTREME)
            self.suspects[channel], self.predictions[channel] = suspects, estimate.take(suspects)

        parallel_map(work, self.channels)

    def refine(self, squared_radius: int, progress: Progress) -> None:
        """Run one round. Other channels help to predict each one, unless impulses corrupt whole pixels."""
        self._mirror_margins()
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
                self._update_suspects(channel, self._evidence(channel, variance), variance)
        if pending:
            total = np.zeros(self.data[0].size, np.float32)
            for channel, variance in enumerate(pending):
                total[self.suspects[channel]] += self._evidence(channel, variance)
            for channel, variance in enumerate(pending):
                self._update_suspects(
                    channel, _JOINT_EVIDENCE_FACTOR * total[self.suspects[channel]], variance
                )

    def _evidence(self, channel: int, variance: np.ndarray) -> np.ndarray:
        """Return the log-likelihood ratio of each suspect's value, as an impulse against a clean sample."""
        noise, values = self.noise.of(channel), self.data[channel].take(self.suspects[channel])
        scale = np.sqrt(np.maximum(_T_SCALE * variance, 1e-20))
        errors = (values - self.predictions[channel]) / scale
        if not noise.fixed:
            return np.log(scale / (_T_PEAK * noise.span)) + (_T_DEGREES + 1) / 2 * np.log1p(
                errors**2 / _T_DEGREES
            )
        # A clean sample has an extreme value if it was clipped. A logistic tail gives that probability.
        low, high = min(noise.fixed)[0], max(noise.fixed)[0]
        shortfall = np.abs(errors) if low == high else np.where(values > (low + high) / 2, errors, -errors)
        evidence = np.logaddexp(0, _CLIPPING_SLOPE * shortfall) - math.log(len(noise.fixed))
        # A sample that seemed a true black or white stays protected unless the prediction is far from it.
        refuted = (shortfall**2 > max(4, -5 * math.log(noise.odds))) & (shortfall * scale > 0.08 * noise.span)
        return np.where(self.protected[channel].take(self.suspects[channel]) & ~refuted, -np.inf, evidence)

    def _update_suspects(self, channel: int, evidence: np.ndarray, variance: np.ndarray) -> None:
        doubt = _posterior(self.noise.of(channel), evidence)
        self.doubt[channel].put(self.suspects[channel], doubt)
        self._blend_estimate(channel, variance)
        remain = doubt > self.clean_threshold
        self.suspects[channel] = self.suspects[channel][remain]
        self.predictions[channel] = self.predictions[channel][remain]

    def _blend_estimate(self, channel: int, variance: np.ndarray | float) -> None:
        places, predictions = self.suspects[channel], self.predictions[channel]
        residual, doubt = self.data[channel].take(places) - predictions, self.doubt[channel].take(places)
        self.estimate[channel].put(places, predictions + (1 - doubt) * residual)
        self.error[channel].put(places, doubt * (variance + _AMBIGUITY * (1 - doubt) * residual**2))

    def _mirror_margins(self) -> None:
        for planes in (self.estimate, self.estimate.transpose(0, 2, 1)):
            inside = np.pad(np.arange(MARGIN, planes.shape[1] - MARGIN), MARGIN, mode="symmetric")
            planes[:, :MARGIN], planes[:, -MARGIN:] = planes[:, inside[:MARGIN]], planes[:, inside[-MARGIN:]]
