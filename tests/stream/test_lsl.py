import subprocess
import sys
import time
import uuid
from contextlib import ExitStack

import numpy as np
import psutil
import pytest

from spikewave import InputError, RunError, StreamInfo, open_source
from tests.helpers import has_state, is_chunk, read_until

pytestmark = pytest.mark.lsl


def outlet(name, n_channels=2, rate_hz=500, dtype="float32", unit=None):
    import pylsl

    info = pylsl.StreamInfo(name, "EEG", n_channels, rate_hz, dtype, uuid.uuid4().hex)
    if unit:
        info.set_channel_labels(["left", "right"])
        info.set_channel_units(unit)
    return pylsl.StreamOutlet(info)


def test_the_loopback_settings_are_in_force():
    assert outlet("settings").get_info().session_id() == "seizure-test"


def test_any_number_type_arrives_as_microvolts():
    for dtype in ("int16", "double64"):
        name = f'rat\'s "{dtype}"'
        sender = outlet(name, dtype=dtype, unit="millivolts")
        with open_source(f"lsl:{name}") as source:
            assert source.info == StreamInfo(500, ("left", "right"))
            sender.push_sample([1, -2])
            chunk = read_until(source, is_chunk)[-1]
        assert (chunk.samples.dtype, chunk.samples.tolist()) == (np.float32, [[1000, -2000]])
        assert chunk.age_s is not None


def test_a_bare_stream_gets_numbers_and_its_hole_is_found(caplog):
    sender = outlet("holes")
    with open_source("lsl:holes") as source:
        assert source.info.channels == ("1", "2")
        assert "numbered" in caplog.text
        sender.push_chunk(np.zeros((500, 2)), 100.0)
        sender.push_chunk(np.ones((500, 2)), 103.0)
        after = read_until(source, lambda item: is_chunk(item) and item.samples.any())[-1]
    assert after.first_sample == 1500


def test_a_restarted_sender_is_found_again_unless_it_changed():
    sender = outlet("restarts")
    with open_source("lsl:restarts") as source:
        sender.push_sample([1, 1])
        read_until(source, is_chunk)
        del sender
        read_until(source, has_state("lost"))
        sender = outlet("restarts")
        while not sender.have_consumers():
            source.read()
        sender.push_sample([2, 2])
        assert read_until(source, is_chunk)[-1].first_sample > 100
        del sender
        read_until(source, has_state("lost"))
        sender = outlet("restarts", rate_hz=250)
        with pytest.raises(RunError, match=r"500 Hz.*250 Hz"):
            read_until(source, is_chunk)
        del sender


def test_wrong_streams_are_refused():
    senders = [
        outlet("markers", 1, 0, "string"),
        outlet("irregular", rate_hz=0),
        outlet("slow", rate_hz=10),
        outlet("twin"),
        outlet("twin"),
    ]
    for name, cause in {
        "markers": "text markers",
        "irregular": "no regular rate",
        "slow": "10 Hz",
        "twin": "2 LSL streams are named",
        "absent": r"Streams found:.*irregular.*markers",
    }.items():
        with pytest.raises(InputError, match=cause):
            open_source(f"lsl:{name}", wait_s=2)
    assert not any(sender.have_consumers() for sender in senders)


SENDER = """
import sys, time, pylsl
outlet = pylsl.StreamOutlet(pylsl.StreamInfo("frozen", "EEG", 1, 100, "float32", sys.argv[1]))
for _ in range(6000):
    outlet.push_sample([int(sys.argv[1])])
    time.sleep(0.01)
"""


def test_a_sender_that_freezes_gives_way_to_its_successor():
    with ExitStack() as stack:

        def start(number):
            process = stack.enter_context(subprocess.Popen([sys.executable, "-c", SENDER, number]))
            stack.callback(process.kill)
            return psutil.Process(process.pid)

        first = start("1")
        source = stack.enter_context(open_source("lsl:frozen"))
        before = read_until(source, is_chunk)[-1]
        first.suspend()
        start("2")
        after = read_until(source, lambda item: is_chunk(item) and item.samples[0, 0] == 2)[-1]
    assert after.first_sample - before.first_sample > 200


def test_a_sender_that_pauses_is_not_left_for_another_rig_of_its_name():
    sender = outlet("paused")
    with open_source("lsl:paused") as source:
        other, until = outlet("paused"), time.monotonic() + 5
        while time.monotonic() < until:
            source.read()
        assert not other.have_consumers()
        sender.push_sample([1, 1])
        assert read_until(source, is_chunk)[-1].first_sample == 0


def test_int64_is_refused_where_pylsl_cannot_receive_it(monkeypatch):
    sender = outlet("wide", dtype="int64")
    monkeypatch.setattr("platform.system", lambda: "Windows")
    with pytest.raises(InputError, match="int64"):
        open_source("lsl:wide")
    assert not sender.have_consumers()
