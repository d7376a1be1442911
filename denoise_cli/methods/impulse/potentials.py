"""The first and second derivatives of the four edge-preserving potentials."""

import math
from typing import get_args

import numpy as np

from denoise_cli.arguments import Potential
from denoise_cli.runtime.jit import inlined
from denoise_cli.runtime.signatures import Doubles1

POWER, LOG, LOG_COSH, SQRT = range(4)
DEFAULT_ALPHA: dict[Potential, float] = {"power": 1.3, "log": 1.0, "log-cosh": 1.0, "sqrt": 10.0}

_MANTISSA_BITS = 10
_MANTISSAS = 1 << _MANTISSA_BITS
_SHIFT = 52 - _MANTISSA_BITS
_SERIES = 2048 + _MANTISSAS
_TINY = 1e-100

Penalty = tuple[int, float, Doubles1]
"""A potential in the form that kernels take: its index, alpha, and the look-up tables for `_power`."""


def penalty_for(potential: Potential, alpha: float) -> Penalty:
    exponent = alpha - 2 if potential == "power" else 0.0
    octaves = 2.0 ** (np.clip(np.arange(2048) - 1023, -1000, 1000) * exponent)
    mantissas = (1 + (np.arange(_MANTISSAS) + 0.5) / _MANTISSAS) ** exponent
    binomials = np.cumprod((exponent - np.arange(3)) / np.arange(1, 4))
    return get_args(Potential).index(potential), float(alpha), np.concatenate([octaves, mantissas, binomials])


@inlined
def _power(size: float, tables: np.ndarray) -> float:
    """Return `size ** (alpha - 2)` to 13 digits, from look-up tables and a short series.

    Calling `pow` instead would take most of the solver's time.
    """
    bits = np.float64(size).view(np.uint64)
    leading = bits >> np.uint64(_SHIFT)
    nearest = np.uint64((leading << np.uint64(_SHIFT)) | np.uint64(1 << (_SHIFT - 1))).view(np.float64)
    rest = (size - nearest) / nearest
    series = 1 + rest * (tables[_SERIES] + rest * (tables[_SERIES + 1] + rest * tables[_SERIES + 2]))
    mantissa = np.uint64(2048) + (leading & np.uint64(_MANTISSAS - 1))
    return tables[bits >> np.uint64(52)] * tables[mantissa] * series


@inlined
def derivatives(t: float, penalty: Penalty) -> tuple[float, float]:
    """Return phi'(t) and phi''(t). An infinite second derivative is returned as a huge finite number."""
    potential, alpha, tables = penalty
    if potential == POWER:
        ratio = alpha * _power(max(abs(t), _TINY), tables)
        return ratio * t, ratio * (alpha - 1)
    if potential == LOG:
        inverse = 1 / (alpha + abs(t))
        return t * inverse / alpha, inverse * inverse
    if potential == LOG_COSH:
        slope = math.tanh(t / alpha)
        return slope / alpha, (1 - slope * slope) / (alpha * alpha)
    inverse = 1 / math.sqrt(alpha + t * t)
    return t * inverse, alpha * inverse * inverse * inverse
