"""Builds the report entries that `auto`, `mcwnnm` and `estimate` share."""

import numpy as np

from denoise_cli.arguments import KINDS, Report
from denoise_cli.methods.pipeline.audit import ALL_STATISTICS
from denoise_cli.methods.pipeline.plan import Plan
from denoise_cli.methods.pipeline.stages import Pipeline, Prepared, Result
from denoise_cli.methods.reports import Verdict
from denoise_cli.methods.summaries import describe_noise, how_to_overrule
from denoise_cli.pixels.canvas import rounded
from denoise_cli.pixels.strips import are_equal


def in_own_values(frame: Prepared, values: np.ndarray, sigmas: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Convert (C, ...) values of the transformed image, and their sigmas, to the original's units."""
    ends = np.stack([values, values - sigmas / 2, values + sigmas / 2])
    for step in reversed(frame.steps.values()):
        ends = step.undo_values(ends)
    # If no curve was applied, the sigmas are returned as given: a difference would only lose precision.
    return ends[0], sigmas if np.array_equal(ends[0], values) else ends[2] - ends[1]


def by_own_channel(frame: Prepared, sigmas: np.ndarray) -> np.ndarray:
    """Return the sigmas for the original's channels. A mosaic's four planes are merged into one."""
    return sigmas if len(sigmas) == frame.original.channels else np.sqrt(np.mean(sigmas**2, 0, keepdims=True))


def noise_report(frame: Prepared, factor: float = 1.0) -> Report:
    model, canvas = frame.model.scaled(factor), frame.canvas
    sigmas = in_own_values(frame, np.full(canvas.channels, canvas.offset), model.sigmas * canvas.scale)[1]
    sigma = rounded(by_own_channel(frame, sigmas))
    return {"noise": model.kind, "sigma": sigma, "noisy_share": round(model.noisy_share, 4)}


def kinds_report(plan: Plan, frame: Prepared) -> Report:
    report: Report = {"recognized": [] if plan.is_idle else plan.kinds, "suspected": list(plan.suspected)}
    report |= {"impulse_kind": "none", "impulse_share": 0.0}
    for step in frame.steps.values():
        report |= step.findings
    # A halftone screen is recognised but not removed unless forced, so a hint says how to remove it.
    if "halftone" in frame.steps and not frame.steps["halftone"].done:
        report["suspected"].append("halftone")
    return report


def what_was_found(frame: Prepared, report: Report) -> str:
    found = [step.found for step in frame.steps.values()]
    if frame.is_estimated or frame.model.kind != "none":
        found.append(describe_noise(report["noise"], report["sigma"], report["noisy_share"]))
    return " and ".join(found) or "nothing"


def hints(pipeline: Pipeline, frame: Prepared, report: Report) -> str:
    """Return the `--assume` hints that end a summary."""
    text = "".join(
        f" (if {pipeline.rules[kind].hint}, use --assume {kind})" for kind in report.get("suspected", ())
    )
    overruling = filter(None, (step.overruled_by for step in frame.steps.values()))
    text += "".join(f" (if that is wrong, use --assume {value})" for value in overruling)
    return text + how_to_overrule(frame.model) * (frame.is_estimated and pipeline.noise.is_blind)


def result_report(pipeline: Pipeline, result: Result) -> Report:
    plan, frame = result.plan, result.frame
    warnings = [
        *pipeline.noise.check_suits(frame.original),
        *plan.warnings,
        *_unmet_assumptions(pipeline, plan),
    ]
    warnings += [step.warning for step in frame.steps.values() if step.warning and not plan.is_idle]
    warnings += [f"{words}; check the result before you use it" for words in result.faults.values()]
    report: Report = {
        "preset": pipeline.preset,
        "neighbor_planes": result.neighbours,
        "audit": result.audit._asdict(),
        "audit_verdict": _verdict(result),
        "changed": not are_equal(result.pixels, frame.original.image),
    }
    return report | ({"warnings": warnings} if warnings else {})


def _verdict(result: Result) -> Verdict:
    if result.plan.is_idle:
        return "rejected"
    if result.faults:
        return "failed"
    # Each of these warnings is about a plan that the audit rejected.
    if result.plan.warnings:
        return "corrected"
    return "waived" if result.exempt.issuperset(ALL_STATISTICS) else "passed"


def _unmet_assumptions(pipeline: Pipeline, plan: Plan) -> list[str]:
    """Return a warning for each forced kind that produced no step."""
    last = plan.kinds[-1] if plan.kinds and pipeline.rules[plan.kinds[-1]].is_last else KINDS[-1]
    return [
        f"--assume {kind} did nothing: "
        + (
            f"no step runs after {last}"
            if KINDS.index(last) < KINDS.index(kind)
            else f"it needs {rule.needs}"
        )
        for kind, rule in pipeline.rules.items()
        if kind in pipeline.wishes.forced and kind not in plan.kinds
    ]
