"""How values reach a kernel's machine code, and come back."""

from typing import NamedTuple

import numpy as np
import pytest

from denoise_cli.runtime.jit import kernel
from denoise_cli.runtime.signatures import Flags2, Floats1, Floats3, Longs1


class Parts(NamedTuple):
    flags: Flags2
    negates: bool
    steps: tuple[int, np.float32]


@kernel
def weighed(values: Floats3, parts: Parts, offset: float) -> tuple[float, int, bool]:
    total = offset
    for index in range(len(values)):
        total += values[index, 1, 2] * parts.flags[index, 1] * parts.steps[1]
    return -total if parts.negates else total, values.size * parts.steps[0] + values.strides[0], parts.negates


@kernel
def copied(source: Floats1, sizes: Longs1, out: Floats1) -> None:
    for index in range(0, sizes[0], sizes[1]):
        out[index] = source[index]


@pytest.mark.parametrize("negates", [False, np.True_])
def test_arrays_tuples_and_numbers_arrive_and_return(negates):
    values = np.random.default_rng(0).random((4, 3, 5), "f4")
    parts = Parts(values[:, :2, 0] > 0.5, negates, (np.int32(-3), np.float32(0.5)))
    found, expected = weighed(values, parts, 2), weighed.__wrapped__(values, parts, 2)
    assert found == pytest.approx(expected) and [*map(type, found)] == [float, int, bool]


def test_an_error_in_a_kernel_is_raised():
    with pytest.raises(ValueError, match="must not be zero"):
        copied(np.ones(3, "f4"), np.array([3, 0]), np.zeros(3, "f4"))


def test_an_array_of_another_type_or_layout_is_not_misread():
    out = np.zeros(3, "f4")
    with pytest.warns(RuntimeWarning, match="compiled again"):
        kernel(copied.__wrapped__)(np.arange(6.0)[::2], np.array([3, 1]), out)
    assert out.tolist() == [0, 2, 4]
