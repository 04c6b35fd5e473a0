import pytest

import ocp.routes
from ocp.numerics.compiled import Kernel

VERIFICATION = ("ocp.simulation", "ocp.numerics.spectral")


@pytest.fixture(autouse=True)
def no_shooting(monkeypatch):
    """Here the search raises, and so does every compiled kernel but those of verification."""
    call = Kernel.__call__

    def guarded(kernel, *arguments):
        assert kernel.__module__.startswith(VERIFICATION), f"{kernel.__name__} was called"
        return call(kernel, *arguments)

    monkeypatch.setattr(Kernel, "__call__", guarded)
    monkeypatch.setattr(ocp.routes, "shoot", lambda *_, **__: pytest.fail("shooting ran"))
