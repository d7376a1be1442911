import os
import subprocess
import sys

import numpy as np
import pytest

from denoise_cli.runtime import simd
from denoise_cli.runtime.jit import kernel
from denoise_cli.runtime.signatures import Floats2
from denoise_cli.runtime.simd import load, store


@kernel
def exercise(values: Floats2, out: Floats2, turned: Floats2) -> tuple[float, int]:
    a, b = load(values, 0), load(values, 8)
    store(out, 0, (a + b) * 2 - 1 / simd.sqrt(b * b + 1))
    store(out, 8, simd.maximum(a, b) - simd.minimum(a, 0))
    store(out, 16, simd.if_below(a, b, a, 5))
    rows = a, b, load(values, 16), load(values, 24), load(values, 32), load(values, 40), load(values, 48)
    for index, row in enumerate(simd.transposed((*rows, load(values, 56)))):
        store(turned, 8 * index, row)
    return simd.total(simd.load_wide(values, 0)), simd.lanes_below(a, b)


def test_vectors_agree_with_numpy():
    values = np.random.default_rng(0).normal(size=(8, 8)).astype("f4")
    out, turned = simd.aligned_zeros(3, 8), simd.aligned_zeros(8, 8)
    total, bits = exercise(values, out, turned)
    a, b = values[:2]
    expected = (a + b) * 2 - 1 / np.hypot(b, 1), np.maximum(a, b) - np.minimum(a, 0), np.where(a < b, a, 5)
    np.testing.assert_allclose(out, expected, atol=1e-5)
    assert np.array_equal(turned, values.T)
    assert abs(total - values[:2].sum()) < 1e-5
    assert bits == np.packbits(a < b, bitorder="little")[0]


AWKWARD_SIZES = """
import numpy as np, denoise_cli
from scipy.ndimage import gaussian_filter
rng = np.random.default_rng(0)
for shape in (1, 1), (1, 40), (40, 1), (5, 2), (9, 15), (16, 16), (33, 47), (131, 31), (170, 168):
    image = rng.normal(size=(*shape, 2))
    denoise_cli.fpo_itv(image, weight=0.3)
    denoise_cli.fpo_atv(image, weight=0.3, coupled=True)
    denoise_cli.admm_tv(image, weight=0.3)
    denoise_cli.impulse(rng.random((*shape, 3)), kind="random")
    denoise_cli.mcwnnm(gaussian_filter(image, (1, 1, 0)))
    for sizes in {}, dict(patch_size=11, group_size=7, search_radius=3), dict(patch_size=2, search_radius=64):
        denoise_cli.mcwnnm(image, sigma=1, **sizes)
    drifting = [np.roll(gaussian_filter(image, 2) * 30, 5 * k, (0, 1)) for k in range(3)]
    denoise_cli.mcwnnm(drifting + rng.normal(size=(3, *shape, 2)), sigma=1, preset="fast", stack_axis=0)
"""


@pytest.mark.slow
def test_no_kernel_leaves_its_arrays_at_awkward_sizes():
    environment = {**os.environ, "NUMBA_BOUNDSCHECK": "1"}
    done = subprocess.run(
        [sys.executable, "-W", "error:the kernel", "-c", AWKWARD_SIZES],
        env=environment,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
