import gc

import pytest
from hypothesis import HealthCheck, settings

# Seeded, and with no deadline: the first example may have to compile a kernel.
settings.register_profile(
    "repeatable",
    derandomize=True,
    deadline=None,
    max_examples=30,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("repeatable")


def pytest_collection_finish():
    """Everything that collection imported lives for the whole run, so the garbage collector can skip it."""
    gc.freeze()


_MENDED = pytest.mark.xfail(
    strict=True, raises=AssertionError, reason="the blend mends much of what a wrong setting costs"
)


@pytest.fixture(params=["engine alone", pytest.param("with the blend", marks=_MENDED)])
def against_a_wrong_setting(request, monkeypatch):
    """For a test of how much a right setting gains over a wrong one."""
    if request.param == "engine alone":
        monkeypatch.setattr("denoise_cli.methods.lowrank.whitened.blend", lambda result, *_, **__: result)
