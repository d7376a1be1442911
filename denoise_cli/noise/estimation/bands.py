"""Group channels that are not a picture's colours by the scene that they show, and combine their models."""

from dataclasses import replace

import numpy as np

from denoise_cli.noise.estimation.blocks import Blocks
from denoise_cli.noise.estimation.white import constant_white
from denoise_cli.noise.model import NoiseModel, Part

# Unless a comment derives them, these were set by hand on the cubes of test_fields.py.

# Below this frequency, in cycles per pixel, a picture stands out most from its noise.
_DETAIL = 0.2
# Two bands are filtered together if their detail correlates at least this well. The manual states this limit.
_LEAST_CORRELATION = 0.5
# That correlation is meaningful only if the detail has more than this fraction of the noise's power.
_LEAST_DETAIL = 0.25


def is_one_picture(model: NoiseModel, blocks: Blocks) -> bool:
    """Three channels are a colour picture, unless they have white noise and show different things."""
    return model.kind != "white" or len(model.basis) == 1 or len(related_bands(blocks, model.sigmas**2)) == 1


def related_bands(blocks: Blocks, variances: np.ndarray) -> list[list[int]]:
    """Group the channels that show the same scene. `variances` is each one's low-frequency noise power.

    The filter matches patches on what a group's bands share, which would blur a band that shows something
    else, such as another dye.
    """
    detail = blocks.coefficients[:, :, blocks.band(0, _DETAIL) > 0].reshape(len(variances), -1).astype(float)
    covariance = detail @ detail.T / max(detail.shape[1], 1)
    own = np.diag(covariance) - variances
    is_plain = own <= _LEAST_DETAIL * variances
    linked = covariance**2 >= _LEAST_CORRELATION**2 * np.outer(own, own)
    linked = linked & ~is_plain & ~is_plain[:, None] | np.eye(len(own), dtype=bool)
    # A band with almost no detail has nothing to lose, so it joins the band that it most resembles.
    for band in np.flatnonzero(is_plain):
        likeness = np.abs(covariance[band]) / np.sqrt(np.diag(covariance) + 1e-300)
        nearest = np.argmax(np.where(is_plain, -1, likeness))
        linked[band, nearest] = linked[nearest, band] = True
    for _ in range(len(own).bit_length()):
        linked = linked.astype(np.float32) @ linked > 0
    return [np.flatnonzero(row).tolist() for first, row in enumerate(linked) if row.argmax() == first]


def on_principal_axes(model: NoiseModel, blocks: Blocks | None) -> NoiseModel:
    """Rotate a per-channel model to principal components, of which the first holds most of the picture."""
    if len(model.basis) == 1:
        return model
    basis = constant_white(model.covariance, blocks).basis
    spectra, slants = model.mixed_spectra((basis @ model.inverse_basis) ** 2)
    turned = replace(model, basis=basis, spectra=spectra, slants=slants)
    if model.local_levels is None:
        return turned
    return replace(turned, local_levels=np.stack([turned.by_component(it**2) for it in model.local_levels]))


def side_by_side(parts: list[Part]) -> NoiseModel:
    """Combine the parts into one model, for reports. The filter uses its `parts` one by one."""
    if len(parts) == 1:
        return parts[0].model
    models = [part.model for part in parts]
    order = np.argsort([channel for part in parts for channel in part.channels])
    if not (kinds := {each.kind for each in models} - {"none"}):
        return NoiseModel.silent(len(order))
    basis = np.zeros((len(order), len(order)))
    for channels, model in parts:
        basis[np.ix_(channels, channels)] = model.basis
    side, knots = (max(getattr(each, name).shape[1] for each in models) for name in ("spectra", "gains"))

    def tables(by_model: list[np.ndarray | float], *shape: int) -> np.ndarray:
        wide = [
            np.broadcast_to(each, (len(model.basis), *shape))
            for each, model in zip(by_model, models, strict=True)
        ]
        return np.concatenate(wide)[order]

    def curves(by_model: list[np.ndarray]) -> np.ndarray:
        return tables(
            [np.pad(each, ((0, 0), (0, knots - each.shape[1])), "edge") for each in by_model], knots
        )

    levels = slants = None
    if maps := [each.local_levels for each in models if each.local_levels is not None]:
        finest = [
            float(each.kind != "none") if each.local_levels is None else each.local_levels[0]
            for each in models
        ]
        levels = tables(finest, *maps[0].shape[2:]).astype(np.float32)[None]
    if any(each.slants is not None for each in models):
        slants = tables([0.0 if each.slants is None else each.slants for each in models], side, side)
    return NoiseModel(
        "correlated" if "correlated" in kinds else "white",
        basis,
        tables([each.spectra for each in models], side, side),
        curves([each.brightness for each in models]),
        curves([each.gains for each in models]),
        local_levels=levels,
        slants=slants,
        parts=tuple(parts),
        is_discounted=any(each.is_discounted for each in models),
    )
