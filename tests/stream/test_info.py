import numpy as np
import pytest

from spikewave import InputError, StreamInfo
from stream.address import split_address
from stream.channels import distinct_names, find_channels, is_auxiliary, searched_channels
from stream.ring import RingBuffer
from stream.units import conversion, microvolts_per


@pytest.mark.parametrize(
    ("rate_hz", "channels", "cause"),
    [
        (0, ["a"], "positive"),
        (float("nan"), ["a"], "positive"),
        ("1000", ["a"], "positive"),
        (1000, [], "one name per channel"),
        (1000, "ab", "one name per channel"),
        (1000, 2, "one name per channel"),
        (1000, ["a", "a"], "repeat"),
    ],
)
def test_impossible_streams_are_refused(rate_hz, channels, cause):
    with pytest.raises(InputError, match=cause):
        StreamInfo(rate_hz, channels)


@pytest.mark.parametrize(
    ("unit", "factor"),
    [
        *[(unit, 1) for unit in ("uV", "µV", "μV", "UV", "microvolts", "[uV]", "-6")],
        *[("mV", 1e3), ("millivolts", 1e3), ("V", 1e6), ("Volts", 1e6), ("0", 1e6), ("nV", 1e-3)],
        *[(unit, None) for unit in ("", "DegC", "a.u.", "counts")],
    ],
)
def test_units(unit, factor):
    assert microvolts_per(unit) == factor


def test_other_units_pass_unchanged_with_one_notice(caplog):
    factors, units = conversion(["a", "b", "c"], ["mV", "", "DegC"])
    assert (factors.tolist(), units) == ([1000, 1, 1], ("uV", "", "DegC"))
    assert len(caplog.messages) == 1
    assert "b, c" in caplog.text


def test_channels_by_name_or_number():
    assert find_channels(["frr", 1, "3"], ["FrL", "FrR", "OcR"]) == [1, 0, 2]
    assert find_channels(["2", 2], ["2", "7"]) == [0, 1]
    with pytest.raises(InputError, match=r"Did you mean 'FrL'.*FrL, OcR"):
        find_channels(["FrL1"], ["FrL", "OcR"])
    with pytest.raises(InputError, match="from 1 to 2"):
        find_channels([0], ["FrL", "OcR"])


def test_missing_and_repeated_names_become_distinct():
    assert distinct_names(["EEG", "", "EEG ", "2"]) == ("EEG", "2", "EEG#3", "2#4")


@pytest.mark.parametrize(
    "name", ["EMG", "emg2", "NeckEMG", "EEG EMG1", "ECG II", "Status", "STI 014", "TTL_1", "AccX"]
)
def test_auxiliary_names(name):
    assert is_auxiliary(name)


@pytest.mark.parametrize(
    "name", ["EEG1", "Temporal", "S1", "Accumbens", "ECoG stim side", "Striatum", "CA1", "7"]
)
def test_brain_names(name):
    assert not is_auxiliary(name)


def test_only_brain_channels_are_searched_unless_chosen(caplog):
    info = StreamInfo(500, ["EMG", "FrL", "Body"], ["uV", "uV", "DegC"])
    assert searched_channels(info, None) == [1]
    assert "EMG, Body" in caplog.text
    assert searched_channels(info, ["EMG"]) == [0]
    with pytest.raises(InputError, match="--channels"):
        searched_channels(StreamInfo(500, ["EMG"]), None)


def test_ring_buffer_reads_across_its_end_and_refuses_what_is_gone():
    ring = RingBuffer(5, 1)
    for row in range(21):
        ring.rows[row & (ring.capacity - 1)] = row
    ring.written = 21
    assert np.array_equal(ring.read(13, 21)[:, 0], range(13, 21))
    for start, stop in ((12, 15), (20, 22)):
        with pytest.raises(IndexError):
            ring.read(start, stop)


@pytest.mark.parametrize(
    "address", ["EEG", "lsl:", "tcp://127.0.0.1:1", "zmq:127.0.0.1:1", "zmq:tcp://127.0.0.1:99999"]
)
def test_bad_addresses(address):
    with pytest.raises(InputError, match="lsl:NAME or zmq:tcp://HOST:PORT"):
        split_address(address)
