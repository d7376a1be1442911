"""Total variation: speed at equal accuracy, the colour modes, and the automatic weight."""

from collections.abc import Callable
from functools import partial
from importlib.util import find_spec
from itertools import count
from typing import Any

import numpy as np
from skimage.restoration import denoise_tv_chambolle

from benchmarks.data import Data, with_gaussian
from benchmarks.measure import Pair, alternating, mean_psnr, psnr, seconds, table
from denoise_cli import admm_tv, fpo_atv, fpo_itv

_WEIGHT = 0.1
_MODES: dict[str, dict[str, Any]] = {
    "`--color-space ycbcr`": {"color_space": "ycbcr"},
    "`--color-space rgb`": {"color_space": "rgb"},
    "`--coupled`": {"coupled": True},
}


def _chambolle(noisy: np.ndarray, steps: int) -> np.ndarray:
    return denoise_tv_chambolle(noisy, _WEIGHT, eps=0, max_num_iter=steps)


def _proxtv(noisy: np.ndarray, steps: int) -> np.ndarray:
    import prox_tv

    return prox_tv.tv1_2d(noisy.astype(float), _WEIGHT, n_threads=2, max_iters=steps)


def _race(noisy: np.ndarray, ours: Callable[..., np.ndarray], exact: np.ndarray) -> list[object]:
    def levels(result: np.ndarray) -> float:
        return float(255 * np.sqrt(np.mean((result - exact) ** 2)))

    run = partial(ours, noisy, weight=_WEIGHT)
    method, distance = ours.__name__.replace("_", "-"), levels(run())
    if ours is not fpo_itv and not find_spec("prox_tv"):
        return [method, f"{1000 * seconds(run, 15):.0f}", distance, "proxTV is not installed", "", ""]
    name, peer, ladder = (
        ("scikit-image", _chambolle, count(800, 200))
        if ours is fpo_itv
        else ("proxTV", _proxtv, count(10, 2))
    )
    steps = next(steps for steps in ladder if levels(peer(noisy, steps)) <= 0.1)
    time, peer_time = alternating({"ours": run, "peer": partial(peer, noisy, steps)}).values()
    row = method, f"{1000 * time:.0f}", distance
    return [*row, f"{name}, {steps} steps", f"{1000 * peer_time:.0f}", f"{peer_time / time:.0f}"]


def speed(data: Data) -> str:
    ((noisy, _),) = with_gaussian([data.kodak(23).mean(axis=2) / 255], 0.1)
    isotropic, anisotropic = (
        each(noisy, weight=_WEIGHT, tol=0, max_iter=3000) for each in (fpo_itv, fpo_atv)
    )
    races = (fpo_itv, isotropic), (fpo_atv, anisotropic), (admm_tv, anisotropic)
    header = "Method", "Milliseconds", "Error, 8-bit levels", "Peer", "Peer's milliseconds", "Times faster"
    return table(header, [_race(noisy, *race) for race in races])


def quality(data: Data) -> str:
    sets = data.gaussian(25), data.real("cc15")

    def gain(mode: dict[str, Any], pairs: list[Pair]) -> float:
        return mean_psnr(partial(fpo_itv, **mode), pairs) - mean_psnr(fpo_itv, pairs)

    modes = [[name, *(gain(mode, pairs) for pairs in sets)] for name, mode in _MODES.items()]

    def shortfalls(sigma: float) -> list[object]:
        weights = sigma * np.geomspace(0.35, 1.6, 12)
        losses = [
            max(psnr(fpo_itv(noisy, weight=weight), clean) for weight in weights)
            - psnr(fpo_itv(noisy), clean)
            for noisy, clean in with_gaussian(data.set12(), sigma)
        ]
        return [sigma, float(np.mean(losses)), max(losses)]

    return "\n\n".join(
        [
            table(["Gain over the default of `fpo-itv`, dB", "Kodak, sigma 25", "CC15"], modes),
            table(
                ["Sigma on Set12", "Mean loss against the best weight, dB", "Largest loss, dB"],
                map(shortfalls, (10, 25, 50)),
            ),
        ]
    )
