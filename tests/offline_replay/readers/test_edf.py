import tracemalloc

import edfio
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from offline_replay.readers import edf
from spikewave import Engine, InputError, open_recording, replay
from tests.helpers import of_type, whole, write_edf

NOISE = np.random.default_rng(0).normal(0, 50, (2000, 2))


def patched(path, at, text):
    data = bytearray(path.read_bytes())
    data[at : at + len(text)] = text
    path.write_bytes(data)
    return path


@pytest.fixture
def plain(tmp_path):
    return write_edf(tmp_path / "plain.edf", NOISE, 200)


@given(st.booleans(), st.booleans(), st.sampled_from([0.1, 1, 10]), st.integers(1, 2500))
def test_values_agree_with_edfio(tmp_path, monkeypatch, bdf, by_channel, record_s, size):
    monkeypatch.setattr(edf, "_WHOLE_RECORD_BYTES", 0 if by_channel else 2**20)
    signal, file = (edfio.BdfSignal, edfio.Bdf) if bdf else (edfio.EdfSignal, edfio.Edf)
    signals = [signal(NOISE[:, c], 200, label=f"c{c}", physical_dimension="mV") for c in (0, 1)]
    file(signals, data_record_duration=record_s, annotations=[]).write(tmp_path / "file")
    with open_recording(tmp_path / "file", [2, 1]) as recording:
        chunks = list(recording.chunks(size))
    assert [chunk.first_sample for chunk in chunks] == list(range(0, 2000, size))
    expected = 1000 * np.column_stack([signals[1].data, signals[0].data])
    np.testing.assert_allclose(np.concatenate([c.samples for c in chunks]), expected, rtol=1e-6)


def test_gaps_of_edf_plus_d_become_events(tmp_path):
    path = write_edf(tmp_path / "gaps.edf", NOISE, 200, annotations=[])
    data = path.read_bytes().replace(b"EDF+C", b"EDF+D")
    path.write_bytes(
        data.replace(b"+9\x14\x14\0\0", b"+15\x14\x14\0").replace(b"+9\x14\x14\0", b"+15\x14\x14")
    )
    events = []
    with open_recording(path) as recording:
        summary = replay(recording, Engine(recording.info), [events.append])
        assert recording.duration_s == 16
    assert [(gap.start_s, gap.end_s) for gap in of_type(events, "gap")] == [(9, 15)]
    assert (summary.signal_s, summary.gaps) == (10, 1)


def test_mixed_rates(tmp_path, caplog):
    layout = [("EEG", 200, "uV"), ("EMG", 400, "uV"), ("T1", 1, "DegC"), ("T2", 1, "DegC")]
    signals = [
        edfio.EdfSignal(NOISE[: 5 * rate, 0], rate, label=name, physical_dimension=unit)
        for name, rate, unit in layout
    ]
    edfio.Edf(signals).write(tmp_path / "mixed.edf")
    with open_recording(tmp_path / "mixed.edf") as recording:
        assert (recording.info.channels, recording.info.rate_hz) == (("EEG",), 200)
    assert "EMG, T1, T2" in caplog.text
    with pytest.raises(InputError, match=r"EEG \(200 Hz\), EMG \(400 Hz\)"):
        open_recording(tmp_path / "mixed.edf", ["EEG", "EMG"])


@pytest.mark.parametrize("stated", [b"10      ", b"-1      ", b"99999999"])
def test_an_unfinished_file_gives_its_whole_records(plain, stated, caplog):
    plain.write_bytes(patched(plain, 236, stated).read_bytes()[:-100])
    with open_recording(plain) as recording:
        assert len(whole(recording)) == 1800
    assert "9 whole records" in caplog.text


def test_one_odd_channel_leaves_the_others_readable(plain, caplog):
    with open_recording(patched(plain, 256 + 2 * 104, b"n/a     ")) as recording:
        assert recording.info.units == ("", "uV")
        np.testing.assert_allclose(whole(recording)[:, 1], NOISE[:, 1], atol=0.01)
    assert "EEG1" in caplog.text


@pytest.mark.parametrize(
    ("at", "text", "cause"),
    [
        (0, b"RIFF", "not an EDF"),
        (252, b"9999", "9999 signals"),
        (252, b"x   ", "number of signals"),
        (244, b"0       ", "last 0 s"),
        (256 + 2 * 216, b"99999999", "first whole data record"),
    ],
)
def test_a_broken_header_is_refused(plain, at, text, cause):
    with pytest.raises(InputError, match=cause):
        open_recording(patched(plain, at, text))


@given(st.integers(0, 767), st.binary(min_size=1, max_size=8))
def test_a_damaged_header_reads_or_is_refused(tmp_path, at, junk):
    path = patched(write_edf(tmp_path / "damaged.edf", NOISE, 200), at, junk)
    try:
        recording = open_recording(path)
    except InputError:
        return
    with recording:
        assert whole(recording).shape[1] == len(recording.info.channels)


@pytest.mark.parametrize("record_s", [1, 2000])
def test_a_file_is_never_held_whole(tmp_path, record_s):
    samples = np.tile(NOISE, (1000, 4))
    path = write_edf(tmp_path / "long.edf", samples, 1000, data_record_duration=record_s)
    tracemalloc.start()
    with open_recording(path) as recording:
        assert sum(len(chunk.samples) for chunk in recording.chunks()) == len(samples)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < path.stat().st_size / 8


def test_the_kernel_for_long_recordings_gives_the_same_samples(plain, monkeypatch):
    with open_recording(plain) as recording:
        expected = whole(recording)
    monkeypatch.setattr("offline_replay.recording._VALUES_FOR_KERNEL", 0)
    for channels in ([1, 2], [2]):
        with open_recording(plain, channels) as recording:
            np.testing.assert_array_equal(whole(recording), expected[:, np.subtract(channels, 1)])
