"""The monitor's parts that need no browser."""

import socket

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from online.monitor import history
from online.monitor.messages import Setup
from online.monitor.server import Guard
from spikewave import StreamInfo
from tests.helpers import call


def setup(rate_hz):
    return Setup("", StreamInfo(rate_hz, ("a", "b")), {"a": ("a",), "b": ("b",)}, False, False)


def test_beyond_loopback_everything_needs_the_token():
    guard = Guard("http://rig.invalid:80/secret/", is_public=True)
    assert guard.objection("GET", {"Host": "rig.invalid"}, "")
    assert guard.objection("GET", {"Host": "other.invalid"}, "secret")
    assert guard.objection("GET", {"Host": "[bad"}, "secret")
    for host in ("rig.invalid:80", "192.0.2.1:80"):
        assert not guard.objection("POST", {"Host": host, "Origin": f"http://{host}"}, "secret")
    assert Guard("http://127.0.0.1:80/secret/", is_public=False).objection(
        "GET", {"Host": "192.0.2.1"}, ""
    )


@given(
    st.sampled_from([100, 1000, 2441.4]),
    st.integers(30, 900),
    st.integers(10, 2500),
    st.floats(0.01, 0.98),
)
def test_thinning_keeps_a_spike_of_one_sample(rate_hz, size, bins, place):
    samples = np.zeros((round(10 * rate_hz), 2), np.float32)
    samples[int(place * len(samples)), 1] = -900
    with history.LiveSignal(setup(rate_hz)) as signal:
        for first in range(0, len(samples), size):
            signal.add(first, samples[first : first + size])
        traces = signal.traces(np.linspace(0, 10, bins + 1), [0, 1])
    assert np.nanmin(traces, axis=(1, 2)).tolist() == [0, -900]
    assert np.nanargmin(traces[1, :, 0]) / bins == pytest.approx(place, abs=1 / bins + 0.002)


def test_an_episode_outlives_the_ring_and_a_gap_is_empty(monkeypatch):
    monkeypatch.setattr(history, "_SIGNAL_BYTES", 16 * 250 * 20)
    with history.LiveSignal(setup(250)) as signal:
        signal.keep(10, 14, 1)
        for second in [*range(90), *range(95, 100)]:
            signal.add(250 * second, np.full((250, 2), second, np.float32))
        old, recent = (signal.traces(np.arange(a, a + 11.0), [0, 1])[:, :, 0] for a in (7, 88))
    np.testing.assert_array_equal(old, [[np.nan] * 10, range(7, 17)])
    np.testing.assert_array_equal(recent[0], [88, 89, *[np.nan] * 5, 95, 96, 97])


def test_a_port_in_use_is_refused(rat_edf, capsys):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        messages = call(capsys, ["replay", rat_edf, "--monitor", taken.getsockname()[1]], 2)[1]
    assert "Give another port" in messages
