"""After a crash, a cut copy or a Mac, all that is whole is read, and the rest is told."""

import os
import shutil

import numpy as np
import pytest

from offline_replay.folders import recordings_under
from spikewave import InputError, open_recording, read_labels
from tests.helpers import whole
from tests.offline_replay.readers import writers
from tests.offline_replay.readers.test_formats import RATE_HZ, spans

SAMPLES = (np.random.default_rng(0).integers(-900, 900, (8192, 2)) * writers.STEP_UV).astype("f4")
MAC = b"\0\x05\x16\x07\0\x02\0\0Mac OS X".ljust(4096, b"\0")
RECORD = 2070


def files_in(folder):
    return [path for path in folder.rglob("*") if path.is_file()]


def cut(path, share):
    os.truncate(path, int(share * path.stat().st_size) | 1)


@pytest.mark.parametrize(
    "name",
    [
        *("edf", "bdf", "open_ephys_binary", "open_ephys_legacy", "tdt", "spike2"),
        *("brainvision", "npy", "raw", "blackrock"),
    ],
)
def test_a_cut_copy_gives_its_whole_part(tmp_path, caplog, name):
    source, options = getattr(writers, name)(tmp_path, SAMPLES, RATE_HZ)
    data = [
        path
        for path in files_in(tmp_path)
        if "numbers" not in path.name and "stamps" not in path.name
    ]
    cut(max(data, key=lambda path: path.stat().st_size), 0.9)
    with open_recording(source, **options) as recording:
        found = whole(recording)
    assert 0.7 * len(SAMPLES) < len(found) < len(SAMPLES)
    np.testing.assert_allclose(found, SAMPLES[: len(found)], atol=1e-3)
    assert caplog.records


@pytest.mark.parametrize(
    "name",
    [
        "intan/sampledata.rhd",
        "abf/180415_aaron_temp.abf",
        "spike2/motor_units.smr",
        "biopac/biopac_5.0.1.acq",
        "neuralynx/LAHC1.ncs",
    ],
)
def test_so_does_a_cut_copy_of_a_public_file(formats, tmp_path, caplog, name):
    cut(path := shutil.copyfile(formats / name, tmp_path / name.replace("/", "-")), 0.9)
    with open_recording(path, [1]) as recording, open_recording(formats / name, [1]) as original:
        found, expected = whole(recording), whole(original)
    assert 0.7 * len(expected) < len(found) <= len(expected)
    np.testing.assert_array_equal(found, expected[: len(found)])
    assert "cut short" in caplog.text


@pytest.mark.parametrize("write", [w for w in writers.EVERY if w is not writers.mne_raw])
@pytest.mark.unmeasured
def test_a_macs_hidden_files_change_nothing(tmp_path, write):
    source, options = write(tmp_path, SAMPLES, RATE_HZ)
    before = list(recordings_under(tmp_path))
    for path in files_in(tmp_path):
        path.with_name(f"._{path.name}").write_bytes(MAC)
    with open_recording(source, **options) as recording:
        np.testing.assert_allclose(whole(recording), SAMPLES, atol=1e-3)
        assert len(recording.annotations) <= 1
    assert list(recordings_under(tmp_path)) == before
    assert len(before) == 1


@pytest.mark.parametrize("name", ["open_ephys_binary", "open_ephys_legacy", "tdt", "brainvision"])
@pytest.mark.parametrize("damage", [None, b"", b"\xff\xfe nonsense" * 99])
def test_a_bad_side_file_costs_no_signal(tmp_path, name, damage):
    source, _ = getattr(writers, name)(tmp_path, SAMPLES, RATE_HZ)
    needed = (".oebin", ".dat", ".continuous", ".tsq", ".tev", ".vhdr", ".eeg")
    for path in (each for each in files_in(tmp_path) if each.suffix not in needed):
        path.unlink() if damage is None else path.write_bytes(damage)
    with open_recording(source) as recording:
        np.testing.assert_allclose(whole(recording), SAMPLES, atol=1e-3)
        assert isinstance(recording.annotations, tuple)


def test_open_ephys_records_that_are_doubled_or_unfinished_are_left_out(tmp_path, caplog):
    folder, _ = writers.open_ephys_legacy(tmp_path, SAMPLES, RATE_HZ)
    one, other = sorted(folder.glob("*.continuous"))
    data = one.read_bytes()
    records = [data[at : at + RECORD] for at in range(1024, len(data), RECORD)]
    one.write_bytes(data[:1024] + b"".join(each * 2 for each in records))
    data = bytearray(other.read_bytes())
    data[1024 + 3 * RECORD - 500 : 1024 + 3 * RECORD] = data[-500:] = bytes(500)
    other.write_bytes(data)
    (folder / "100_ADC1.continuous").write_bytes(b"")
    with open_recording(folder, ["CH1"]) as doubled, open_recording(folder, ["CH2"]) as broken:
        np.testing.assert_array_equal(whole(doubled)[:, 0], SAMPLES[:, 0])
        assert spans(broken) == [(0, 8), (12, 28)]
    for words in ("8 records", "2 records", "ADC1"):
        assert words in caplog.text


def test_a_renamed_open_ephys_file_is_chosen_by_either_name(tmp_path):
    folder, _ = writers.open_ephys_legacy(tmp_path, SAMPLES, RATE_HZ)
    sorted(folder.glob("*.continuous"))[1].rename(folder / "100_left cortex.continuous")
    for name in ("CH2", "left cortex", "100_Left Cortex"):
        with open_recording(folder, [name]) as recording:
            assert recording.info.channels == (name,)
            np.testing.assert_array_equal(whole(recording)[:, 0], SAMPLES[:, 1])


def test_sample_numbers_that_end_in_zeros_make_no_gaps(tmp_path):
    numbers = np.where(np.arange(len(SAMPLES)) < 5000, 900 + np.arange(len(SAMPLES)), 0)
    with open_recording(writers.open_ephys_binary(tmp_path, SAMPLES, RATE_HZ, numbers)[0]) as read:
        assert spans(read) == [(0, 32)]


@pytest.mark.parametrize("write", [writers.csv, writers.labchart])
@pytest.mark.parametrize("zeros", [0, 5000, 3_000_000])
def test_text_that_a_crash_cut_off_reads(tmp_path, caplog, write, zeros):
    path, options = write(tmp_path, SAMPLES, RATE_HZ)
    data = path.read_bytes()
    path.write_bytes(data[: data.rindex(b"\n", 0, -1) + 4] + bytes(zeros))
    with open_recording(path, **options) as recording:
        assert len(whole(recording)) == len(SAMPLES) - 1
    assert "left out" in caplog.text


def test_an_unknown_binary_file_is_called_that(tmp_path, caplog):
    for seed in range(20):
        noise = (
            np.random.default_rng(seed).normal(0, 300, 2000).astype(">i2" if seed % 2 else "<i2")
        )
        (tmp_path / "a.xyz").write_bytes(b"\0\1" * (seed % 3 == 0) + noise.tobytes())
        for read in (open_recording, read_labels):
            with pytest.raises(InputError, match="binary"):
                read(tmp_path / "a.xyz")
    assert "UTF-8" not in caplog.text


def test_one_short_neuralynx_channel_does_not_shorten_the_others(formats, tmp_path, caplog):
    for name in ("LAHC1.ncs", "LAHC2.ncs"):
        path = shutil.copyfile(formats / "neuralynx" / name, tmp_path / name)
    cut(path, 0.6)
    with open_recording(tmp_path) as recording:
        assert (recording.info.channels, len(whole(recording))) == (("LAHC1",), 11_691)
    assert "LAHC2" in caplog.text


def test_a_cut_pinnacle_file_gives_no_made_up_samples(tmp_path, caplog, monkeypatch):
    path, _ = writers.pvfs(tmp_path, SAMPLES, RATE_HZ)
    data, last_samples = path.read_bytes(), SAMPLES[6500:6600, 1].tobytes()
    path.write_bytes(data[: data.rindex(last_samples)])
    monkeypatch.setattr("os.access", lambda *_: False)  # As on a share that is read-only.
    with open_recording(path, ["CH2"]) as recording:
        np.testing.assert_array_equal(whole(recording)[:, 0], SAMPLES[:6500, 1])
    assert "cut short" in caplog.text
