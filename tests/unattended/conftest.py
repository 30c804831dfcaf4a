import time

import pytest

from tests.unattended.rack import WallClock


@pytest.fixture
def clock(monkeypatch):
    """The lab is in central Europe, and its clock moves only with the samples."""
    if not hasattr(time, "tzset"):
        pytest.skip("needs a time zone that can be set")
    with monkeypatch.context() as patch:
        patch.setenv("TZ", "CET-1CEST,M3.5.0,M10.5.0/3")
        time.tzset()
        patch.setattr(time, "time", wall := WallClock())
        yield wall
    time.tzset()
