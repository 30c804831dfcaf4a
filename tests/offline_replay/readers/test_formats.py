"""Every reader, on public files with independently read values and on files that we write."""

import itertools
import json
import random
import struct
from datetime import timedelta

import h5py
import neo.rawio
import numpy as np
import pytest
import scipy.io

import spikewave
from spikewave import InputError, RunError, open_recording
from stream.units import microvolts_per
from tests.helpers import call, detect, episodes, simulate, whole
from tests.offline_replay.readers import writers

RATE_HZ = 256.0


@pytest.fixture(scope="module")
def samples():
    made = simulate(24, [(10, 14), (18, 21)], rate_hz=RATE_HZ, n_channels=2)
    return (writers.steps(made) * writers.STEP_UV).astype(np.float32)


def spans(recording):
    return [(segment.start_s, segment.end_s) for segment in recording.segments]


def test_every_public_sample_reads_with_its_stated_values(formats, capsys):
    stated = json.loads((formats / "expected.json").read_text("utf-8"))
    for name, expected in stated.items():
        if expected.get("n_channels") == 0:
            assert "no signal" in call(capsys, ["info", formats / name], status=2)[1]
            assert len(spikewave.read_labels(formats / name)) == expected["n_annotations"]
        if not expected.get("n_channels"):
            continue
        about = json.loads(call(capsys, ["info", formats / name, "--json"])[0])
        channels, blocks = about["channels"], expected.get("blocks")
        assert len(channels) == expected["n_channels"], name
        rates_hz = sorted({channel["rate_hz"] for channel in channels})
        assert rates_hz == pytest.approx(sorted(set(expected["rates_hz"]))), name
        counts = {sum(expected["n_samples"])} if blocks else set(expected["n_samples"])
        assert {channel["n_samples"] for channel in channels} == counts, name
        labels = (expected.get("streams") or blocks or [expected])[0].get("labels", [])
        assert [channel["name"] for channel in channels[: len(labels)]] == labels, name
        assert channels[0]["unit"] == expected.get("first_channel_unit", channels[0]["unit"]), name
        segments = expected.get("n_segments", len(blocks or [0, *expected.get("gaps_s", [])]))
        assert len(about["segments"]) == segments + ("clock_resets" in name), name
        marks = (
            sum(block["comments"] for block in blocks) if blocks else expected.get("n_annotations")
        )
        starts_s = [mark["start_s"] for mark in about["annotations"]]
        assert marks in (None, len(set(starts_s) if blocks else starts_s)), name
        if "gaps_s" in expected:
            pairs = itertools.pairwise(about["segments"])
            assert [[a["end_s"], b["start_s"]] for a, b in pairs] == expected["gaps_s"], name
        if "record_s" in expected:
            assert [channel["rate_hz"] for channel in channels] == expected["rates_hz"], name
            assert [channel["n_samples"] for channel in channels] == expected["n_samples"], name
        with open_recording(formats / name, [1]) as recording:
            values = whole(recording)[:, 0] / (microvolts_per(channels[0]["unit"]) or 1)
        assert len(values) == channels[0]["n_samples"]
        assert values[:5] == pytest.approx(expected["first5"], rel=1e-5, abs=1e-6), name


def test_any_file_of_a_public_folder_opens_it(formats):
    for path in [*formats.glob("openephys_*/**/*.[dco]*"), formats / "openephys_legacy"]:
        with open_recording(path) as recording:
            assert recording.format.startswith("Open Ephys")
            assert len(recording.info.channels) in (2, 4)


@pytest.mark.parametrize("write", writers.EVERY)
def test_each_format_gives_the_same_episodes(write, samples, tmp_path):
    source, options = write(tmp_path, samples, RATE_HZ)
    events = []
    with open_recording(source, **options) as recording:
        assert (recording.info.rate_hz, recording.info.units) == (RATE_HZ, ("uV", "uV"))
        assert spans(recording) == [(0, 24)]
        np.testing.assert_allclose(whole(recording), samples, atol=1e-3)
        np.testing.assert_allclose(
            recording.read(3.5, 9.25, [1])[:, 0], samples[896:2368, 1], atol=1e-3
        )
        spikewave.replay(recording, spikewave.Engine(recording.info), [events.append])
        if write in writers.WITH_START:
            late = recording.start_time.replace(tzinfo=None) - writers.START
            assert abs(late) < timedelta(milliseconds=1)
        if write in writers.WITH_MARKS:
            assert [round(mark.start_s, 6) for mark in recording.annotations] == [2]
            assert recording.annotations[0].label in ("dose", "TTL 1")
    times = [(e["type"], e["start_s"], e["end_s"], e["decided_s"]) for e in episodes(events)]
    expected = episodes(detect(samples, RATE_HZ))
    assert times == [(e["type"], e["start_s"], e["end_s"], e["decided_s"]) for e in expected]
    assert len(times) == 6


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("write", "reader"),
    [
        (writers.open_ephys_binary, neo.rawio.OpenEphysBinaryRawIO),
        (writers.open_ephys_legacy, neo.rawio.OpenEphysRawIO),
    ],
)
def test_neo_agrees_on_open_ephys(write, reader, samples, tmp_path):
    folder, _ = write(tmp_path, samples, RATE_HZ)
    theirs = reader(folder)
    theirs.parse_header()
    values = theirs.rescale_signal_raw_to_float(
        theirs.get_analogsignal_chunk(stream_index=0), stream_index=0
    )
    with open_recording(folder) as recording:
        np.testing.assert_array_equal(whole(recording), values)


@pytest.mark.parametrize("name", ["open_ephys_binary", "open_ephys_legacy", "xdf", "nwb"])
def test_lost_samples_are_a_gap(name, samples, tmp_path):
    numbers = np.arange(len(samples)) + 512 * (np.arange(len(samples)) >= 2048)
    jitter_s = np.random.default_rng(0).uniform(0, 0.02, len(samples)) * (numbers % 512 > 0)
    timing = {
        "open_ephys_binary": numbers,
        "open_ephys_legacy": 512,
        "xdf": 7 + numbers / RATE_HZ + jitter_s,
        "nwb": numbers / RATE_HZ,
    }
    source, _ = getattr(writers, name)(tmp_path, samples, RATE_HZ, timing[name])
    with open_recording(source) as recording:
        assert spans(recording) == [(0, 8), (10, 26)]
        np.testing.assert_allclose(whole(recording), samples, atol=1e-3)
        assert np.isnan(recording.read(7.5, 10.5)[:, 0]).nonzero()[0].tolist() == [*range(128, 640)]


def test_open_ephys_recordings_are_segments_and_a_crash_loses_nothing(samples, tmp_path):
    for place, first in {
        "experiment1/recording2": 0,
        "experiment1/recording10": 7680,
        "experiment2/recording1": 0,
    }.items():
        folder, _ = writers.open_ephys_binary(
            tmp_path, samples, RATE_HZ, first + np.arange(len(samples)), place
        )
    numbers = next(folder.rglob("experiment2/*/continuous/*/sample_numbers.npy"))
    numbers.write_bytes(numbers.read_bytes().replace(b"(6144,)", b"(0,)   ")[:-800])
    with open_recording(folder) as recording:
        assert spans(recording) == [(0, 24), (30, 54), (54 + 1 / RATE_HZ, 78 + 1 / RATE_HZ)]
        np.testing.assert_array_equal(whole(recording), np.tile(samples, (3, 1)))


def test_a_variable_is_found_or_named(samples, tmp_path, capsys):
    path = tmp_path / "rat.mat"
    scipy.io.savemat(path, {"raw": samples, "filtered": samples / 2, "fs": RATE_HZ})
    assert "raw, filtered. Choose one with --variable" in call(capsys, ["info", path], 2)[1]
    assert "Did you mean 'raw'" in call(capsys, ["info", path, "--variable", "rew"], 2)[1]
    with open_recording(path, variable="filtered") as recording:
        np.testing.assert_array_equal(whole(recording), samples / 2)
    scipy.io.savemat(path, {"EEG": samples[:, 0], "EMG": samples[:, 1], "stages": np.ones(20)})
    assert "--rate" in call(capsys, ["info", path], 2)[1]
    with open_recording(path, rate_hz=RATE_HZ) as recording:
        assert recording.info.channels == ("EEG", "EMG")


def test_spike2s_matlab_export_has_a_rate_for_each_channel(samples, tmp_path):
    left = {"title": "L", "values": samples[:, 0], "interval": 0.004, "units": "mV"}
    slow = {"title": "Temp", "values": samples[::10, 1], "interval": 0.04, "units": "C"}
    scipy.io.savemat(tmp_path / "rat.mat", {"rat_Ch1": left, "rat_Ch2": slow})
    with open_recording(tmp_path / "rat.mat") as recording:
        assert (recording.info.channels, recording.info.rate_hz) == (("L",), 250)
    with open_recording(tmp_path / "rat.mat", ["Temp"]) as recording:
        assert (recording.info.units, recording.info.rate_hz) == (("C",), 25)


def test_absurd_sizes_are_refused(formats, tmp_path):
    with (tmp_path / "huge.npy").open("wb") as file:
        header = {"descr": "<f4", "fortran_order": False, "shape": (10**15, 4)}
        np.lib.format.write_array_header_1_0(file, header)
    with h5py.File(tmp_path / "huge.h5", "w") as file:
        file.create_dataset("eeg", (10**13, 4), "f4", chunks=(1000, 4))
    abf = bytearray((formats / "abf/2020_06_16_0000.abf").read_bytes())
    struct.pack_into("<q", abf, 100, 10**12)
    (tmp_path / "huge.abf").write_bytes(abf)
    path, _ = writers.xdf(tmp_path, np.zeros((9, 2)), RATE_HZ)
    path.write_bytes(
        path.read_bytes().replace(
            b"<type>EEG</type><channel_count>2<", b"<channel_count>20000000000000000<"
        )
    )
    for path in tmp_path.iterdir():
        with pytest.raises(InputError, match=r"shorter than|no such data|said to have"):
            open_recording(path, rate_hz=1000)


@pytest.mark.parametrize("write", [w for w in writers.EVERY if w is not writers.mne_raw])
def test_a_damaged_file_reads_or_gets_a_message(write, samples, tmp_path, caplog):
    source, options = write(tmp_path, samples[:2048], RATE_HZ)
    files = sorted(path for path in tmp_path.rglob("*") if path.is_file() and path.stat().st_size)
    chance, refused = random.Random(0), 0
    for attempt in range(12):
        path = chance.choice(files)
        good = path.read_bytes()
        at = chance.randrange(min(len(good), 4 if attempt < 3 else 1500))
        path.write_bytes(good[:at] + (chance.randbytes(4) + good[at + 4 :]) * (attempt % 2))
        try:
            with open_recording(source, **options) as recording:
                assert whole(recording).shape[1] == len(recording.info.channels)
                assert isinstance(recording.annotations, tuple)
        except (InputError, RunError):
            refused += 1
        path.write_bytes(good)
    assert refused or caplog.records


def test_formats_that_are_not_read_name_the_way_out(tmp_path):
    for name, remedy in {
        "a.smrx": "In Spike2",
        "a.adicht": "In LabChart",
        "a.dat": "--dtype",
    }.items():
        (tmp_path / name).write_bytes(bytes(range(200)))
        with pytest.raises(InputError, match=remedy):
            open_recording(tmp_path / name)


def test_another_package_can_add_a_reader(tmp_path, monkeypatch):
    from offline_replay.readers.formats import added_readers

    (tmp_path / "ours-1.dist-info").mkdir()
    (tmp_path / "ours-1.dist-info/METADATA").write_text("Name: ours\nVersion: 1\n")
    entry = "[spikewave.readers]\nours = offline_replay.readers.bare:RawFile\n"
    (tmp_path / "ours-1.dist-info/entry_points.txt").write_text(entry)
    (tmp_path / "rat.ours").write_bytes(bytes(8))
    monkeypatch.syspath_prepend(tmp_path)
    added_readers.cache_clear()
    with pytest.raises(InputError, match="Raw binary needs"):
        open_recording(tmp_path / "rat.ours")
    added_readers.cache_clear()
