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


@pytest.fixture
def engine_alone(monkeypatch):
    """For tests of the engine, whose mistakes the blend would hide."""
    monkeypatch.setattr("denoise_cli.methods.lowrank.whitened.blend", lambda result, *_, **__: result)
