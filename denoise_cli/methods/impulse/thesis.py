"""Hu's two-phase method, and each of its phases alone."""

from dataclasses import dataclass, field

import numpy as np

from denoise_cli.arguments import ArgumentError, ImpulsePreset, Potential, Report, RootSolver
from denoise_cli.methods.impulse.acwmf import acwmf
from denoise_cli.methods.impulse.dpvm import Effort, dpvm
from denoise_cli.methods.impulse.potentials import DEFAULT_ALPHA, penalty_for
from denoise_cli.runtime.pool import Progress

# Each round of the two-phase method adds one of these to the detector's thresholds.
_THRESHOLD_OFFSETS = 60, 40, 20, 0
# Integer data often equals a threshold exactly. This margin keeps rounding errors from deciding such ties.
_TIE_MARGIN = 1e-3
# The thesis gives settings for these two noise densities. The pairs below are in the same order.
_TUNED_SHARES = 0.3, 0.5
_MAD_SCALES = {"paper": (0.6, 0.1), "acwmf": (0.6, 0.3), "dpvm": (0.0, 0.0)}
_BETAS = {"paper": (2.0, 2.3), "acwmf": (0.0, 0.0), "dpvm": (0.19, 0.19)}


@dataclass
class Thesis:
    """One of the thesis's methods with its settings, for planes on a 0-255 scale."""

    preset: ImpulsePreset
    mad_scale: float
    beta: float
    alpha: float
    potential: Potential
    root_solver: RootSolver
    effort: Effort = field(default_factory=Effort)

    def restore(
        self, plane: np.ndarray, allowed: np.ndarray, progress: Progress
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the restored plane and its flags. Only `allowed` samples are flagged."""
        if self.preset == "acwmf":
            flags, medians = acwmf(plane, self.mad_scale, _TIE_MARGIN)
            return medians, flags & allowed
        model = self.beta, penalty_for(self.potential, self.alpha), self.root_solver, self.effort
        if self.preset == "dpvm":
            restored = dpvm(plane, allowed, *model)
            return restored, restored != plane
        flags = np.zeros(plane.shape, bool)
        for done, slack in enumerate(_THRESHOLD_OFFSETS, 1):
            flags |= acwmf(plane, self.mad_scale, slack + _TIE_MARGIN)[0] & allowed
            plane = dpvm(plane, flags, *model)
            progress(done / len(_THRESHOLD_OFFSETS))
        return plane, flags

    def report(self) -> Report:
        detection: Report = {"mad_scale": self.mad_scale}
        restoration: Report = {
            "beta": self.beta,
            "alpha": self.alpha,
            "potential": self.potential,
            "root_solver": self.root_solver,
            "equations": self.effort.equations,
            "root_iterations": self.effort.iterations,
        }
        return {"acwmf": detection, "dpvm": restoration}.get(self.preset, detection | restoration)


def thesis_for(
    preset: ImpulsePreset,
    share: float,
    mad_scale: float | None,
    beta: float | None,
    alpha: float | None,
    potential: Potential,
    root_solver: RootSolver,
) -> Thesis:
    """Return the preset's method with all its settings filled in.

    By default, `mad_scale` and `beta` are the thesis's values for 30% and 50% noise, interpolated at `share`.
    """
    alpha = DEFAULT_ALPHA[potential] if alpha is None else alpha
    if potential == "power" and not 1 < alpha <= 2:
        raise ArgumentError(f"alpha must be above 1 and at most 2 for the power potential, not {alpha!r}")
    if mad_scale is None:
        mad_scale = round(np.interp(share, _TUNED_SHARES, _MAD_SCALES[preset]), 2)
    if beta is None:
        beta = round(np.interp(share, _TUNED_SHARES, _BETAS[preset]), 2)
        if preset == "dpvm" and potential != "power":
            # These potentials have a bounded slope, and four neighbours together must outweigh the data term.
            beta = 0.55 * (1 if potential == "sqrt" else alpha)
    return Thesis(preset, float(mad_scale), float(beta), float(alpha), potential, root_solver)
