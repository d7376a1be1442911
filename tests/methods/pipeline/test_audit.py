"""The audit's statistics, and what follows when a result fails."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from denoise_cli import auto, mcwnnm
from denoise_cli.methods.pipeline import stages
from denoise_cli.methods.pipeline.audit import MOST_SHIFT, audit
from denoise_cli.methods.reports import combined
from denoise_cli.pixels.canvas import Canvas
from tests.pictures import gaussian, grey, noisy, smooth_field


def run(image, method=auto, **options):
    return method(image, preset="fast", report=(report := {}), **options), report


@given(st.integers(0, 99), st.floats(0.1, 30), st.floats(-1e4, 1e4), st.sampled_from([1e-3, 1, 50]))
def test_the_statistics_are_scipy_s_and_need_no_zero_point_or_unit(seed, shape, offset, unit):
    removed = np.random.default_rng(seed).gamma(shape, 1 / shape, (64, 64))
    image = grey(64) + removed
    found = audit(Canvas(unit * (image + offset)), unit * (image - removed + offset))
    windows = removed.reshape(2, 32, 2, 32).swapaxes(1, 2).reshape(4, -1)
    assert found.skewness == pytest.approx(np.median(stats.skew(windows, axis=1)), abs=0.01)
    light = image.mean() - np.sort(image, axis=None)[image.size // 100]
    assert found.mean_shift == pytest.approx(-removed.mean() / light, abs=2e-4)


def test_holes_and_untouched_channels_do_not_count():
    image = np.dstack([gaussian(grey(), 5), grey()])
    image[:40] = np.nan
    found = audit(Canvas(image), np.dstack([grey(), grey()]).astype("f4"))
    assert abs(found.skewness) < 0.2 and abs(found.mean_shift) < 0.005


@pytest.mark.parametrize("method", [auto, mcwnnm])
def test_a_picture_that_passes_is_filtered_once(method, monkeypatch):
    calls, remove = [], stages.remove_noise
    monkeypatch.setattr(stages, "remove_noise", lambda *given: calls.append(1) or remove(*given))
    report = run(noisy(), method)[1]
    assert len(calls) == 1 and abs(report["audit"]["skewness"]) < 0.5 and "warnings" not in report
    assert report["audit_verdict"] == "passed"


def test_a_sigma_that_is_given_is_not_judged():
    assert run(noisy(), mcwnnm, sigma=12)[1]["audit_verdict"] == "waived"


def test_a_stack_has_the_worst_verdict_of_its_planes():
    planes = [{"audit_verdict": verdict} for verdict in ("passed", "failed", "passed", "corrected")]
    assert combined(planes, [])["audit_verdict"] == "failed"


def test_rounding_does_not_lose_the_light_of_a_dim_image():
    rng = np.random.default_rng(0)
    rate = 0.35 + 2 * (smooth_field(12) > 1.6)
    image = rng.poisson(rate).astype("u1")
    result, report = run(image, assume="no-counts")
    assert result.mean() == pytest.approx(image.mean(), rel=0.02)
    assert np.std(result - rate) < np.std(image - rate)
    assert "--dtype float32" in report["warnings"][0] and abs(report["audit"]["mean_shift"]) < MOST_SHIFT
    assert report["audit_verdict"] == "corrected"
    assert "warnings" not in run(image, assume="no-counts", dtype="float32")[1]


def test_impulses_still_go_when_the_mean_must_be_restored():
    rng, rate = np.random.default_rng(0), 0.35 + 2 * (smooth_field(12) > 1.6)
    image = np.where(rng.random(rate.shape) < 0.02, 255, rng.poisson(rate)).astype("u1")
    result, report = run(image, assume="no-counts,no-labels")
    assert report["recognized"] == ["impulses"] and "dithered" in report["warnings"][0]
    assert result.max() < 20 and result.mean() == pytest.approx(rate.mean(), rel=0.15)


@pytest.fixture
def eats_stars(monkeypatch):
    """A sky, and a filter that takes its stars for noise."""
    rng = np.random.default_rng(0)
    monkeypatch.setattr(
        stages, "remove_noise", lambda frame, *_: 0 * frame.canvas.image + frame.canvas.offset
    )
    return gaussian(100 + 200.0 * (rng.random((5, 96, 96)) < 0.01), 8)


@pytest.mark.parametrize("method", [auto, mcwnnm])
@pytest.mark.parametrize("axis", [None, 0])
def test_a_result_without_its_stars_gives_way_to_the_input(eats_stars, method, axis):
    image = eats_stars[0] if axis is None else eats_stars
    options = {"assume": "no-impulses"} if method is auto else {}
    result, report = run(image, method, stack_axis=axis, **options)
    assert np.array_equal(result, image) and "left as it is" in report["summary"]
    assert len(report["warnings"]) == 1 and "--assume noise" in report["warnings"][0]
    assert report["audit_verdict"] == "rejected"


def test_the_option_that_is_named_overrules_the_audit_and_still_warns(eats_stars):
    result, report = run(eats_stars[0], assume="noise,no-impulses")
    assert result.max() < 150 and report["audit"]["skewness"] > 5 and "spots" in report["warnings"][0]
    assert report["audit_verdict"] == "failed"


def test_a_step_that_was_not_asked_for_goes_first(monkeypatch):
    remove = stages.remove_noise

    def darkens_a_logarithm(frame, *given):
        return remove(frame, *given) if frame.canvas.limits[1] > 50 else with_spots(frame.canvas.image)

    def with_spots(image):
        return image - np.where(np.random.default_rng(0).random(image.shape) < 0.01, 3, 0.001).astype("f4")

    monkeypatch.setattr(stages, "remove_noise", darkens_a_logarithm)
    light = 100 * np.exp(smooth_field(30)) * np.random.default_rng(0).gamma(30, 1 / 30, (192, 192))
    result, report = run(light)
    assert report["recognized"] == [] and "--assume hdr" in report["warnings"][0] and (result != light).any()
    assert run(light, assume="hdr")[1]["recognized"] == ["hdr"]
