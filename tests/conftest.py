import signal

import pytest


@pytest.fixture(autouse=True)
def ordinary_ctrl_c():
    """A shell makes its background jobs ignore SIGINT, and their children inherit that."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)
