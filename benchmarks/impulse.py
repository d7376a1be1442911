"""Impulse removal: the root solvers' effort, the thesis's table of errors, and the default's quality."""

import sys
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, get_args

import numpy as np
from PIL import Image

from denoise_cli import impulse
from denoise_cli.arguments import RootSolver

ALPHAS = 1.5, 1.3, 1.2, 1.1, 1.05, 1.01

# For each share: a method's name, its options, and the thesis's PSNR and MAE on the cameraman.
THESIS: dict[float, list[tuple[str, dict[str, Any], str]]] = {
    0.3: [
        ("noisy", {"strength": 0}, "13.79 / 23.45"),
        ("acwmf", {"preset": "acwmf", "mad_scale": 0.6}, "24.35 / 4.17"),
        ("dpvm", {"preset": "dpvm", "beta": 0.19}, "24.72 / 6.06"),
        ("paper", {"preset": "paper", "mad_scale": 0.6, "beta": 2}, "25.08 / 3.67"),
        ("balanced", {}, ""),
    ],
    0.5: [
        ("noisy", {"strength": 0}, "11.59 / 39.00"),
        ("acwmf", {"preset": "acwmf", "mad_scale": 0.3}, "20.43 / 9.88"),
        ("dpvm", {"preset": "dpvm", "beta": 0.19}, "21.17 / 12.12"),
        ("paper", {"preset": "paper", "mad_scale": 0.1, "beta": 2.3}, "22.53 / 6.86"),
        ("balanced", {}, ""),
    ],
}


def _struck(clean: np.ndarray, share: float, seed: int, salt_pepper: bool = False) -> np.ndarray:
    rng = np.random.default_rng(seed)
    hit = rng.random(clean.shape) < share
    values = 255 * rng.integers(0, 2, clean.shape) if salt_pepper else rng.integers(0, 256, clean.shape)
    return np.where(hit, values, clean).astype(np.uint8)


def _errors(images: Sequence[np.ndarray], share: float, salt_pepper: bool = False, **options: Any) -> str:
    """Mean PSNR (at most 60 dB an image) and mean absolute error."""
    psnr, mae = [], []
    for seed, clean in enumerate(images):
        error = impulse(_struck(clean, share, seed, salt_pepper), **options) - clean.astype(float)
        psnr.append(-10 * np.log10(max(np.mean(error**2) / 255**2, 1e-6)))
        mae.append(np.abs(error).mean())
    return f"{np.mean(psnr):.2f} / {np.mean(mae):.2f}"


def _table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = (f"| {' | '.join(map(str, row))} |" for row in (header, ["---"] * len(header), *rows))
    return "\n".join([title, "", *lines])


def _solver_table(camera: np.ndarray) -> str:
    def effort(share: float, alpha: float, solver: RootSolver) -> str:
        report: dict[str, Any] = {}
        impulse(
            _struck(camera, share, 0), preset="paper", beta=2, alpha=alpha, root_solver=solver, report=report
        )
        return f"{report['root_iterations']:,} ({report['root_iterations'] / report['equations']:.2f})"

    solvers = get_args(RootSolver)
    return _table(
        "Root solvers on the cameraman with beta 2: iterations in all, and for each equation.",
        ["noise", "alpha", *solvers],
        (
            [f"{share:.0%}", alpha, *(effort(share, alpha, solver) for solver in solvers)]
            for share in THESIS
            for alpha in ALPHAS
        ),
    )


def _thesis_table(grey: Sequence[np.ndarray]) -> str:
    return _table(
        "Random-valued impulses with the thesis's settings: PSNR in dB / mean absolute error.",
        ["noise", "method", "cameraman, as printed", "cameraman", "Set12"],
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
    )


def _blind_table(*sets: Sequence[np.ndarray]) -> str:
    cases = [("none", 0.0, False)]
    cases += [(f"{share:.0%} random", share, False) for share in (0.01, 0.1, 0.3, 0.5)]
    cases += [(f"{share:.0%} salt and pepper", share, True) for share in (0.7, 0.9)]
    return _table(
        "The default, told nothing: PSNR in dB (60 at most) / mean absolute error.",
        ["noise", "Set12", "Kodak 1, 9 and 17, in colour"],
        ([name, *(_errors(images, share, fixed) for images in sets)] for name, share, fixed in cases),
    )


def run(data: Path) -> str:
    """Markdown tables. `data` holds `set12/01.png` to `12.png` and `kodak/01.png` to `24.png`."""
    grey = [np.asarray(Image.open(data / f"set12/{number:02d}.png")) for number in range(1, 13)]
    color = [np.asarray(Image.open(data / f"kodak/{number:02d}.png")) for number in (1, 9, 17)]
    return "\n\n".join([_solver_table(grey[0]), _thesis_table(grey), _blind_table(grey, color)])


if __name__ == "__main__":
    print(run(Path(sys.argv[1])))
