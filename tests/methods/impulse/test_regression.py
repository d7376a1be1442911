"""The predictor's kernel against a weighted least-squares fit in plain numpy."""

import numpy as np
import pytest

from denoise_cli.methods.impulse import regression
from denoise_cli.pixels.blur import blurred
from denoise_cli.runtime.pool import ignore_progress

FLOOR = 0.01


def fitted(estimate, doubt, error, channels, row, column, stand_in, squared_radius):
    """The prediction of one sample, and its variance."""
    estimate, own = estimate.astype(float), channels[0]
    estimate[own, row, column] = stand_in
    square = [(dy, dx) for dy in range(-2, 3) for dx in range(-2, 3)]
    inputs = [(own, dy, dx) for dy, dx in square if 0 < dy**2 + dx**2 <= squared_radius]
    inputs += [(guide, dy, dx) for guide in channels[1:] for dy, dx in square if dy**2 + dx**2 <= 1]
    planes, down, across = np.transpose(inputs)
    here = planes, row + down, column + across
    dy, dx = np.mgrid[-5:7, -5:7].reshape(2, -1)
    examples = estimate[planes, here[1] + dy[:, None], here[2] + dx[:, None]]

    unlike = np.average((examples - estimate[here]) ** 2, axis=1, weights=1.2 - doubt[here])
    weights = np.exp(-(dy**2 + dx**2) / regression._FALLOFF) * ((dy != 0) | (dx != 0))
    weights *= 1 + regression._LEAST_CONFIDENCE - doubt[own, row + dy, column + dx]
    weights /= 1 + unlike / (regression._ALIKE * FLOOR**2)
    table = np.column_stack([examples, estimate[own, row + dy, column + dx]])
    mean, covariance = np.average(table, 0, weights), np.cov(table.T, aweights=weights, ddof=0)
    among, towards = covariance[:-1, :-1], covariance[-1, :-1]
    penalty = np.diag(among) * regression._DOUBT_PENALTY * doubt[here] + error[here] + 1.25 * FLOOR**2
    inverse, centred = np.linalg.inv(among + np.diag(penalty)), estimate[here] - mean[:-1]
    residual = covariance[-1, -1] - towards @ inverse @ towards + 0.25 * FLOOR**2
    overfit = (len(mean) + centred @ inverse @ centred) * np.sum(weights**2) / weights.sum() ** 2
    return mean[-1] + towards @ inverse @ centred, residual * (1 + regression._OVERFIT * overfit)


@pytest.mark.parametrize("offset", [0, 100])
@pytest.mark.parametrize(("channels", "squared_radius"), [([0], 4), ([1], 5), ([2, 1], 4), ([1, 0, 2], 5)])
def test_a_prediction_is_the_weighted_least_squares_fit(channels, squared_radius, offset):
    rng = np.random.default_rng(0)
    estimate = blurred(rng.random((3, 30, 33), "f4"), 0.8) + np.float32(offset)
    doubt, error = rng.random((2, *estimate.shape), "f4") * np.float32([1, 1e-3])[:, None, None, None]
    rows, columns = (rng.integers(regression.MARGIN, side - regression.MARGIN, 13) for side in (30, 33))
    stand_ins = rng.random(13, "f4") + np.float32(offset)
    planes = estimate, doubt, error, channels
    found = regression.predict(
        *planes, rows * 33 + columns, stand_ins, squared_radius, FLOOR, ignore_progress
    )
    expected = np.transpose(
        [fitted(*planes, *each, squared_radius) for each in zip(rows, columns, stand_ins, strict=True)]
    )
    np.testing.assert_allclose(found[0], expected[0], atol=1e-4)
    np.testing.assert_allclose(found[1], expected[1], rtol=1e-3)
