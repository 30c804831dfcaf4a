"""What is special to each rig's files, and their scale."""

import json
import struct
from datetime import UTC, datetime

import mne
import neo.rawio
import numpy as np
import pytest
import scipy.io

import spikewave
from spikewave import InputError, Label, open_recording
from stream.units import microvolts_per
from tests.helpers import call, parse, simulate, whole
from tests.offline_replay.readers import writers
from tests.offline_replay.readers.test_damage import SAMPLES
from tests.offline_replay.readers.test_formats import RATE_HZ, spans

UNIX_S = 1_743_681_600


def test_more_public_samples_read_with_their_stated_values(formats):
    stated = json.loads((formats / "expected_more.json").read_text("utf-8"))
    for name, expected in ((name, own) for name, own in stated.items() if own["reader"]):
        channels = spikewave.describe_recording(formats / name)["channels"]
        names = [channel["name"] for channel in channels]
        assert names == expected.get("channels", names), name
        first = names.index(expected.get("first5_of", names[0]))
        assert channels[first]["rate_hz"] == np.ravel(expected["rate_hz"])[0], name
        counts = np.ravel(expected["n_samples"])
        assert channels[first]["n_samples"] in (counts[0], counts.sum()), name
        with open_recording(formats / name, [first + 1]) as recording:
            values = whole(recording)[:5, 0] / (microvolts_per(channels[first]["unit"]) or 1)
        assert values == pytest.approx(expected["first5"], rel=1e-5), name
    with open_recording(formats / "matlab/spike2_export_int16.mat") as recording:
        assert recording.info.channels == ("EEG",)
    with pytest.raises(InputError, match="holds no samples"):
        open_recording(formats / "pinnacle/pinnacle.pvfs")


@pytest.mark.parametrize(
    "rate", [{"sf": [250, 250]}, {"si": 4000}, {"si": 0.004}, {"SampleRate": 250}, {"dt": 0.004}]
)
def test_the_usual_fields_give_the_rate_and_the_scale(tmp_path, rate):
    stored = {"eeg": writers.steps(SAMPLES), "scale": 0.125e-3, "offset": 0.5, "units": "mV"}
    scipy.io.savemat(tmp_path / "a.mat", stored | rate)
    with open_recording(tmp_path / "a.mat") as recording:
        assert recording.info.rate_hz == 250
        np.testing.assert_allclose(whole(recording), SAMPLES + 500, atol=1e-3)


@pytest.mark.parametrize(("unit", "is_told"), [("uV", False), ("mV", True), ("nV", True)])
def test_an_amplitude_that_no_eeg_has_is_told(tmp_path, capsys, unit, is_told):
    np.save(tmp_path / "a.npy", SAMPLES)
    messages = call(capsys, f"replay {tmp_path / 'a.npy'} --rate 256 --unit {unit}")[1]
    assert ("No EEG has the amplitude of 1 (" in messages) == is_told


def test_brief_clipping_is_no_stimulus(recordings):
    with open_recording(recordings / "clipped/running_theta.edf") as recording:
        assert spikewave.find_stimuli(whole(recording)[:, 0], 250) == []


def test_neo_agrees_on_a_public_spike2_file(formats):
    path = formats / "spike2/motor_units.smr"
    theirs = neo.rawio.Spike2RawIO(str(path), try_signal_grouping=False)
    theirs.parse_header()
    for stream, name in enumerate(theirs.header["signal_channels"]["name"]):
        raw = theirs.get_analogsignal_chunk(stream_index=stream)
        expected = theirs.rescale_signal_raw_to_float(raw, "float64", stream)
        unit = theirs.header["signal_channels"]["units"][stream]
        with open_recording(path, [str(name)]) as recording:
            found = whole(recording) / (microvolts_per(unit) or 1)
            marks = {
                round(mark.start_s + theirs.get_signal_t_start(0, 0, stream), 6)
                for mark in recording.annotations
            }
        np.testing.assert_allclose(found, expected, rtol=1e-5, atol=1e-6)
    for index in range(theirs.event_channels_count()):
        stamps = theirs.get_event_timestamps(0, 0, index)[0]
        assert set(theirs.rescale_event_timestamp(stamps, "float64", index).round(6)) <= marks


def test_mne_agrees_on_brainvision_and_a_pause_is_a_gap(tmp_path):
    later = (
        f"Mk3=New Segment,,2049,1,0,{writers.START.replace(day=4, hour=0, minute=1):%Y%m%d%H%M%S%f}"
    )
    path, _ = writers.brainvision(tmp_path, SAMPLES, RATE_HZ, later)
    theirs = mne.io.read_raw_brainvision(path, verbose="error").get_data().T * 1e6
    with open_recording(path.with_suffix(".eeg")) as recording:
        np.testing.assert_allclose(whole(recording), theirs, atol=1e-3)
        assert spans(recording) == [(0, 8), (120, 144)]


@pytest.mark.parametrize("tank_is_empty", [False, True])
def test_tdt_keeps_each_stores_samples_and_the_epocs_values(tmp_path, tank_is_empty):
    folder, _ = writers.tdt(
        tmp_path, SAMPLES, RATE_HZ, [(0x8111, b"RAW1", 1, 0.0, 0, 266, 1017.25)]
    )
    header = struct.pack("<Q3sB4s4HBBH12x", 0, b"SEV", 3, b"RAW1", 1, 1, 4, 0, 0, 6, 0)
    for hour, value in (("", 1e-5), ("-1h", 2e-5)):
        samples = np.full(300, value, "<f4").tobytes()
        (folder / f"Tank_Block-1_RAW1_Ch1{hour}.sev").write_bytes(header + samples)
    if tank_is_empty:
        next(folder.glob("*.tev")).write_bytes(b"")
    else:
        with open_recording(folder, ["EEGw 1"]) as recording:
            np.testing.assert_allclose(whole(recording)[:, 0], SAMPLES[:, 0], atol=1e-3)
    with open_recording(folder, ["RAW1 1"]) as recording:
        assert recording.info.rate_hz == pytest.approx(1017.2526)
        assert whole(recording)[:, 0].tolist() == [10] * 300 + [20] * 300
        assert recording.annotations == (Label(2, 3, "dose 2.5"),)


@pytest.mark.parametrize("write", [writers.blackrock, writers.spike_glx])
def test_other_formats_of_neo_give_microvolts(tmp_path, write):
    with open_recording(write(tmp_path, SAMPLES, 1000)[0]) as recording:
        assert (recording.info.rate_hz, recording.info.units) == (1000, ("uV", "uV"))
        np.testing.assert_allclose(whole(recording), SAMPLES, atol=0.01)


def test_reading_pinnacle_changes_nothing_and_finds_a_gap(tmp_path):
    path, _ = writers.pvfs(tmp_path, SAMPLES, RATE_HZ, gap_s=5)
    before = {each: each.read_bytes() for each in tmp_path.iterdir()}
    with open_recording(path) as recording:
        assert spans(recording) == [(0, 8), (13, 37)]
        assert recording.annotations == ()
    assert {each: each.read_bytes() for each in tmp_path.iterdir()} == before


def new_nwb(folder, fill):
    import pynwb

    file = pynwb.NWBFile("simulated", "rat", writers.START.replace(tzinfo=UTC))
    group = file.create_electrode_group("screws", "", "cortex", file.create_device("amplifier"))
    for _ in range(2):
        file.add_electrode(group=group, location="cortex")
    fill(pynwb, file)
    with pynwb.NWBHDF5IO(folder / "rat.nwb", "w") as out:
        out.write(file)
    return folder / "rat.nwb"


def test_nwb_series_of_the_same_electrodes_are_segments_and_events_are_marks(tmp_path):
    def fill(pynwb, file):
        for name, start_s, gain in (("day10", 100.0, 2), ("day1", 0.0, 1), ("day2", 32.0, 4)):
            own = {"rate": RATE_HZ, "starting_time": start_s, "conversion": 1e-6 / gain}
            region = file.create_electrode_table_region([0, 1], "both")
            file.add_acquisition(
                pynwb.ecephys.ElectricalSeries(
                    name=name, data=gain * SAMPLES, electrodes=region, **own
                )
            )
        events = pynwb.event.EventsTable(name="seizure", description="scored")
        events.add_row(timestamp=3.0, duration=2.0)
        file.add_events_table(events)

    with open_recording(new_nwb(tmp_path, fill)) as recording:
        assert spans(recording) == [(0, 64), (100, 132)]
        np.testing.assert_allclose(whole(recording), np.tile(SAMPLES, (3, 1)), atol=1e-3)
        assert recording.annotations == (Label(3, 5, "seizure"),)


def test_nwb_without_a_voltage_series_says_so(tmp_path, caplog):
    with pytest.raises(InputError, match="no voltage series"):
        open_recording(new_nwb(tmp_path, lambda *_: None))

    def fill(pynwb, file):
        file.add_acquisition(
            pynwb.TimeSeries(name="speed", data=SAMPLES[:, 0], unit="m/s", rate=RATE_HZ)
        )

    open_recording(new_nwb(tmp_path, fill)).close()
    assert "no voltage series" in caplog.text


def counts_of(samples):
    return np.rint(40_000 + samples / 0.4)


def test_a_public_ndf_archive_has_three_mice(formats):
    with open_recording(formats / "osi/M1631648948.ndf") as recording:
        assert (recording.info.channels, recording.info.rate_hz) == (("88", "108", "113"), 128)
        assert recording.start_time == datetime(2021, 9, 14, 19, 49, 8, tzinfo=UTC)
        samples = whole(recording)
    assert samples[:2].tolist() == [[43388, 41459, 40643], [43286, 41551, 40695]]
    assert (samples.shape, np.isnan(samples).any()) == ((7680, 3), False)


@pytest.mark.parametrize(("rate_hz", "payload"), [(256, 0), (512, 16), (1024, 2)])
def test_ndf_fills_short_losses_marks_long_ones_and_drops_bad_messages(tmp_path, rate_hz, payload):
    truth = counts_of(simulate(20, [(10, 14)], rate_hz=rate_hz)[:, 0])
    sent = np.where((np.arange(len(truth)) // rate_hz) == 5, np.nan, truth)
    path = writers.ndf(tmp_path / "a.ndf", {3: sent}, 20, payload=payload, loss=0.1, bad=300)
    with open_recording(path) as recording:
        assert (recording.info.channels, recording.info.rate_hz) == (("3",), rate_hz)
        found = whole(recording)[:, 0]
        np.testing.assert_array_equal(
            np.concatenate([c.samples for c in recording.chunks(77)])[:, 0], found
        )
    is_sent = np.isfinite(sent)
    assert np.mean(found[is_sent] == truth[is_sent]) > 0.88
    assert np.nanmax(np.abs(found - truth)) < 2000
    assert np.isnan(found[~is_sent]).mean() > 0.9
    assert np.isnan(found[is_sent]).mean() < 0.001


def test_a_folder_of_archives_is_one_recording_of_several_animals(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr("offline_replay.readers.ndf.archive._MESSAGES_PER_READ", 5000)
    scenes = [(18, 23, "swd", "EEG1"), (45, 49, "swd", "EEG2")]
    counts = counts_of(simulate(60, scenes, rate_hz=256, n_channels=2))
    for part, (start_s, lost_s) in enumerate([(0, (0, 0)), (20, (10, 13)), (3600, (0, 0))]):
        own = dict(zip((5, 21), counts[5120 * part :][:5120].T, strict=True))
        path = tmp_path / f"M{UNIX_S + start_s}.ndf"
        writers.ndf(path, own, 20, first_clock=65_000 + 128 * start_s, lost_s=lost_s, bad=50)
    (tmp_path / f"M{UNIX_S + 9999}.ndf").write_bytes(b" nd")
    with open_recording(tmp_path, scale=0.4) as recording:
        assert spans(recording) == [(0, 30), (33, 40), (3600, 3620)]
        expected = 0.4 * np.delete(counts, range(7680, 8448), 0)
        assert np.isclose(whole(recording), expected, atol=0.01).mean() > 0.995
    output, messages = call(capsys, f"replay {tmp_path} --events -")
    found = [(e["subject"], round(e["start_s"])) for e in parse(output) if e["type"] == "offset"]
    assert found == [("5", 18), ("21", 3605)]
    assert f"M{UNIX_S + 9999}.ndf is left out" in messages
