"""Impulse removal: the root solvers' effort, the thesis's table of errors, and the default's quality."""

from collections.abc import Sequence
from functools import partial
from typing import Any, get_args

import numpy as np
from scipy.ndimage import median_filter

from benchmarks.data import Data
from benchmarks.measure import alternating, mean_psnr, table
from denoise_cli import impulse
from denoise_cli.arguments import ImpulsePreset, RootSolver
from denoise_cli.inspection.metrics import mae
from denoise_cli.noise.synthesis import add_random_impulses, add_salt_and_pepper

PRESETS: tuple[ImpulsePreset, ...] = "balanced", "paper"
ALPHAS = 1.5, 1.3, 1.1

# For each share: a method's name, its options, and the thesis's PSNR and MAE on the cameraman.
THESIS: dict[float, list[tuple[str, dict[str, Any], str]]] = {
    0.3: [
        ("noisy", {"strength": 0}, "13.79 / 23.45"),
        ("acwmf", {"preset": "acwmf", "mad_scale": 0.6}, "24.35 / 4.17"),
        ("dpvm", {"preset": "dpvm", "beta": 0.19}, "24.72 / 6.06"),
        ("paper", {"preset": "paper", "mad_scale": 0.6, "beta": 2}, "25.08 / 3.67"),
    ],
    0.5: [
        ("noisy", {"strength": 0}, "11.59 / 39.00"),
        ("acwmf", {"preset": "acwmf", "mad_scale": 0.3}, "20.43 / 9.88"),
        ("dpvm", {"preset": "dpvm", "beta": 0.19}, "21.17 / 12.12"),
        ("paper", {"preset": "paper", "mad_scale": 0.1, "beta": 2.3}, "22.53 / 6.86"),
    ],
}


def _struck(clean: np.ndarray, share: float, seed: int, salt_pepper: bool = False) -> np.ndarray:
    return (add_salt_and_pepper if salt_pepper else add_random_impulses)(
        clean, np.random.default_rng(seed), share
    )


def _errors(images: Sequence[np.ndarray], share: float, salt_pepper: bool = False, **options: Any) -> str:
    """Mean PSNR (at most 60 dB an image) and mean absolute error."""
    pairs = [(impulse(_struck(x, share, seed, salt_pepper), **options), x) for seed, x in enumerate(images)]
    return (
        f"{mean_psnr(np.asarray, pairs):.2f} / {np.mean([mae(clean, result) for result, clean in pairs]):.2f}"
    )


def _solver_table(camera: np.ndarray) -> str:
    def effort(share: float, alpha: float, solver: RootSolver) -> str:
        report: dict[str, Any] = {}
        impulse(
            _struck(camera, share, 0), preset="paper", beta=2, alpha=alpha, root_solver=solver, report=report
        )
        return f"{report['root_iterations']:,} ({report['root_iterations'] / report['equations']:.2f})"

    solvers = get_args(RootSolver)
    return table(
        ["Noise", "Alpha", *solvers],
        (
            [f"{share:.0%}", alpha, *(effort(share, alpha, solver) for solver in solvers)]
            for share in THESIS
            for alpha in ALPHAS
        ),
        "The root solvers need these iterations on the cameraman with beta 2, in total and per equation.",
    )


def _thesis_table(grey: Sequence[np.ndarray]) -> str:
    return table(
        ["Noise", "Method", "Cameraman, in the thesis", "Cameraman", "Set12"],
        (
            [
                f"{share:.0%}",
                name,
                printed,
                _errors(grey[:1], share, **options),
                _errors(grey, share, **options),
            ]
            for share, methods in THESIS.items()
            for name, options, printed in methods
        ),
        "Each cell gives the PSNR in dB and the mean absolute error, with the thesis's settings.",
    )


def _blind_table(*sets: Sequence[np.ndarray]) -> str:
    cases = [("None", 0.0, False)]
    cases += [(f"{share:.0%} random", share, False) for share in (0.01, 0.1, 0.3, 0.5)]
    cases += [(f"{share:.0%} salt and pepper", share, True) for share in (0.7, 0.9)]
    return table(
        ["Noise", "Set12", "Kodak 1, 9 and 17, in colour"],
        ([name, *(_errors(images, share, fixed) for images in sets)] for name, share, fixed in cases),
        "Each cell gives the PSNR in dB, capped at 60, and the mean absolute error.",
    )


def quality(data: Data) -> str:
    return _blind_table(data.set12(), [data.kodak(number) for number in (1, 9, 17)])


def thesis(data: Data) -> str:
    return "\n\n".join([_thesis_table(data.set12()), _solver_table(data.set12()[0])])


def speed(data: Data) -> str:
    noisy = _struck(max(data.set12()[::-1], key=np.size), 0.3, 0)
    jobs = {f"`impulse --preset {name}`": partial(impulse, noisy, preset=name) for name in PRESETS}
    times = alternating({**jobs, (peer := "SciPy's 5x5 median"): partial(median_filter, noisy, 5)})
    rows = ([name, taken, taken / times[peer]] for name, taken in times.items())
    return table(
        ["512x512 pixels, 30% random impulses", "Seconds", "Time relative to the median filter"], rows
    )
