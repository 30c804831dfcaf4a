import gc
import sys
import time

import numpy as np
import pytest
from brainflow import BoardShim, DataFilter

import spikewave
from spikewave import InputError, open_source
from stream.errors import Unreachable
from stream.rigs.brainflow.losses import NUMBERINGS, LossCounter
from tests.helpers import (
    call,
    episodes,
    has_state,
    is_chunk,
    offsets,
    parse,
    read_until,
    whole,
)

SYNTHETIC, CALLIBRI, ANT_NEURO = -1, 9, 25
EPOCH_S = 1.7e9
NOISE = np.random.default_rng(1).normal(0, 100, (3000, 1)).round(2)


@pytest.fixture(autouse=True)
def library():
    """Loaded as spikewave loads it, which also works without pkg_resources."""
    from stream.rigs.brainflow.source import _load

    _load()


def playback(folder, samples, times_s, numbers=0, master=CALLIBRI):
    """Write a file as BrainFlow does, and return its address."""
    layout = BoardShim.get_board_descr(master)
    table = np.zeros((layout["num_rows"], len(samples)))
    table[layout["eeg_channels"][: samples.shape[1]]] = samples.T
    table[layout["timestamp_channel"]] = EPOCH_S + times_s
    table[layout["package_num_channel"]] = numbers
    np.savetxt(folder / "rat.csv", table.T, fmt="%f", delimiter="\t")
    return f"brainflow:playback?master_board={master}&file={folder / 'rat.csv'}"


def has_ended(item):
    return "file has ended" in getattr(item, "message", "")


def placed(items):
    """Return the number and the first channel of every sample that came."""
    chunks = list(filter(is_chunk, items))
    numbers = [chunk.first_sample + np.arange(len(chunk.samples)) for chunk in chunks]
    return np.concatenate(numbers), np.concatenate([chunk.samples[:, 0] for chunk in chunks])


def up_to(sample):
    return lambda item: is_chunk(item) and item.first_sample + len(item.samples) >= sample


def test_the_synthetic_board_gives_its_sines_in_microvolts():
    with open_source("brainflow:synthetic") as source:
        items = read_until(source, up_to(100))
    assert (source.info.rate_hz, source.info.units) == (250, ("uV",) * 16)
    assert source.info.channels[:2] == ("Fz", "C3")
    numbers, first = placed(items)
    assert numbers.tolist() == list(range(len(numbers)))
    spectrum = np.abs(np.fft.rfft(first[:100] - first[:100].mean())) / 50
    assert np.fft.rfftfreq(100, 1 / 250)[spectrum.argmax()] == 5
    assert spectrum.max() == pytest.approx(10 * np.sqrt(2), rel=0.1)


def test_standard_output_holds_only_events(capfd):
    output, messages = call(capfd, "run brainflow:-1 --seconds 0.3 --events -")
    states = [event.get("state") for event in parse(output)]
    assert (states[0], states[-1]) == ("started", "finished")
    assert "board_logger" not in messages


def test_what_a_full_buffer_drops_is_a_gap_that_keeps_the_phase(monkeypatch):
    monkeypatch.setattr("stream.rigs.brainflow.source.BUFFER_SAMPLES", 20)
    with open_source("brainflow:synthetic") as source:
        items = read_until(source, up_to(100))
        while np.diff(placed(items)[0]).max() < 30:
            time.sleep(0.3)
            items += read_until(source, is_chunk)
    numbers, first = placed(items)
    # The sine of 5 Hz goes on only if the gap has the right length: one sample off is 1.8 uV.
    angles = 2 * np.pi * 5 * numbers / 250
    shapes = np.column_stack([np.sin(angles), np.cos(angles), np.ones(len(angles))])
    assert np.abs(shapes @ np.linalg.lstsq(shapes, first, rcond=None)[0] - first).max() < 1


@pytest.mark.parametrize("fault", ["stop_stream", "release_session"])
def test_a_board_that_falls_silent_or_fails_is_started_again(monkeypatch, fault):
    with open_source("brainflow:synthetic") as source:
        before = read_until(source, is_chunk)
        getattr(source._session, fault)()
        with monkeypatch.context() as hurried:
            hurried.setattr("stream.rigs.source.LOOK_AGAIN_S", 0.2)
            before += read_until(source, has_state("lost"))
        time.sleep(0.2)
        after = read_until(source, is_chunk)
    assert after[-2].state == "resumed"
    assert after[-1].first_sample + len(after[-1].samples) - placed(before)[0][-1] >= 50


def test_a_board_in_use_is_waited_for_and_its_user_is_not_disturbed():
    earlier = open_source("brainflow:synthetic")
    earlier.close()
    with open_source("brainflow:SYNTHETIC_BOARD") as source:
        with pytest.raises(Unreachable, match="no other program uses it"):
            open_source("brainflow:synthetic", wait_s=0)
        del earlier
        gc.collect()
        assert not any(map(has_state("lost"), read_until(source, up_to(20))))


def test_a_board_whose_port_is_absent_may_come_later(tmp_path, capfd):
    with pytest.raises(Unreachable, match=r"cannot reach the board cyton \(UNABLE_TO_OPEN_PORT"):
        open_source(f"brainflow:Cyton?serial_port={tmp_path / 'absent'}", wait_s=0)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(
    ("place", "words"),
    [
        ("syntetic", "Did you mean 'synthetic'"),
        ("-100", "Unknown BrainFlow board"),
        ("cyton", "give the options that it needs"),
        ("synthetic?port=3", "unknown option 'port'"),
        ("synthetic?timeout=soon", "timeout is 'soon'"),
        ("synthetic?ip_protocol=http", "Choose from: udp, tcp"),
        ("synthetic?rate=fast", "rate is 'fast'"),
        ("synthetic?rate=50", "detection needs 90"),
        ("synthetic?master_board=cyton", "No other board takes"),
        ("playback?file=rat.csv", "need master_board"),
        ("playback?master_board=cyton", "needs a file"),
        ("playback?master_board=callibri-emg&file=rat.csv", "has no EEG channels"),
        ("playback?master_board=cyton&file=absent.csv", "absent.csv"),
        ("playback?master_board=cyton&file=empty.csv", "not a BrainFlow recording"),
        ("playback?master_board=cyton&file=rat.csv", "has 24 numbers on each line"),
    ],
)
def test_what_can_never_work_is_not_waited_for(here, place, words):
    playback(here, NOISE[:24], np.arange(24) / 250)
    (here / "empty.csv").touch()
    with pytest.raises(InputError, match=words) as refusal:
        open_source(f"brainflow:{place}", wait_s=0)
    assert not isinstance(refusal.value, Unreachable)


def test_a_missing_library_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "brainflow.board_shim", None)
    with pytest.raises(InputError, match=r"spikewave\[brainflow\]"):
        open_source("brainflow:synthetic")


def test_discharges_of_a_real_rat_are_found_as_in_a_replay(recordings, tmp_path):
    with spikewave.open_recording(recordings / "gaers.edf") as recording:
        rate_hz, everything = recording.info.rate_hz, whole(recording)
    samples = everything[round(900 * rate_hz) : round(1360 * rate_hz)].astype(float).round(3)
    # Timestamps 10 us apart make the board play as fast as it can. All of it fits its buffer.
    address = playback(tmp_path, samples, np.arange(len(samples)) * 1e-5)
    events = []
    options = {"sinks": [events.append], "seconds": len(samples) / rate_hz}
    with (
        open_source(f"{address}&rate={rate_hz!r}") as source,
        spikewave.Pipeline(source, **options) as pipeline,
    ):
        pipeline.run()
    engine = spikewave.Engine(spikewave.StreamInfo(rate_hz, ["EEG1"]))
    replayed = engine.process(samples) + engine.finish()
    assert episodes(events) == episodes(replayed)
    starts_s = [900 + event.start_s for event in offsets(events, "swd")]
    assert starts_s == pytest.approx([946.2, 1008.2, 1158.9, 1173.7, 1330.3], abs=1.5)
    assert sum(map(has_state("wrong_rate"), events)) == 1


def test_playback_has_the_rate_of_its_file_and_is_not_played_twice(tmp_path, monkeypatch):
    monkeypatch.setattr("stream.rigs.source.LOOK_AGAIN_S", 0.01)
    monkeypatch.setattr("stream.rigs.brainflow.source.PACE_WINDOW_S", 0.05)
    address = playback(tmp_path, NOISE[:600], np.arange(600) / 3000)
    with (tmp_path / "rat.csv").open("a") as file:
        file.write("0.000000\t12.")
    with open_source(address) as source:
        assert source.info == spikewave.StreamInfo(3000, ["EEG1"])
        items = read_until(source, has_ended)
        assert [source.read(0.03) for _ in range(5)] == [None] * 5
    assert not any(map(has_state("wrong_rate"), items))
    numbers, first = placed(items)
    assert numbers.tolist() == list(range(600))
    np.testing.assert_allclose(first, NOISE[:600, 0], rtol=1e-6)


def test_a_recording_by_brainflow_plays_with_its_losses(tmp_path):
    kept = np.delete(np.arange(250, 330), [5, 6, 7, 40])
    playback(tmp_path, NOISE[kept], kept / 250, kept % 256, SYNTHETIC)
    table = np.ascontiguousarray(np.loadtxt(tmp_path / "rat.csv").T)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("brainflow.data_filter.files", sys.modules[BoardShim.__module__].files)
        DataFilter.write_file(table, str(path := tmp_path / "own.csv"), "w")
    with open_source(f"brainflow:playback_file?master_board=synthetic&file={path}") as source:
        numbers, first = placed(read_until(source, has_ended))
    assert numbers.tolist() == (kept - 250).tolist()
    np.testing.assert_allclose(first, NOISE[kept, 0], rtol=1e-6)


def test_a_file_without_packet_numbers_has_the_gaps_of_its_timestamps(tmp_path):
    kept = np.r_[0:30, 630:660]
    with open_source(playback(tmp_path, NOISE[kept], kept / 1000, master=SYNTHETIC)) as source:
        assert placed(read_until(source, has_ended))[0].tolist() == kept.tolist()


def test_timestamps_in_bursts_only_confirm_the_rate_of_the_board(tmp_path):
    def in_bursts(rate_hz):
        return np.arange(3000) // 12 * 12 / rate_hz + np.arange(3000) % 12 * 1e-5

    with open_source(playback(tmp_path, NOISE, in_bursts(250.4))) as source:
        assert source.info.rate_hz == 250
    with pytest.raises(InputError, match=r"suggest about 50\d Hz, but its master board has 250"):
        open_source(playback(tmp_path, NOISE, in_bursts(500)))
    with pytest.raises(InputError, match="show no rate"):
        open_source(playback(tmp_path, NOISE, np.zeros(3000)))


def test_a_board_that_brainflow_does_not_convert_needs_its_unit(tmp_path, caplog):
    address = playback(tmp_path, np.full((9, 1), 25e-6), np.arange(9) / 2000, master=ANT_NEURO)
    with open_source(address) as source:
        assert set(source.info.units) == {""}
    assert "No voltage unit" in caplog.text
    with open_source(address, unit="V") as source:
        assert placed(read_until(source, has_ended))[1] == pytest.approx([25] * 9)


_SAMPLES = np.arange(6000)
_NUMBERS = {
    "cyton": (250, _SAMPLES % 256),
    "cyton_daisy": (125, 2 * _SAMPLES % 256),
    "ganglion": (200, 100 + _SAMPLES // 2 % 100),
}


@pytest.mark.parametrize("board", _NUMBERS)
@pytest.mark.parametrize("missing", [0, 2, 60, 700])
def test_packet_numbers_count_a_loss_exactly_among_late_timestamps(board, missing):
    rate_hz, numbers = _NUMBERS[board]
    kept = np.delete(_SAMPLES, np.s_[1000 : 1000 + missing])
    times_s = np.ceil(kept / rate_hz / 0.3) * 0.3
    times_s[(times_s > 20) & (times_s < 21.2)] = 21.2  # Held up, but nothing is lost.
    counter = LossCounter(rate_hz, NUMBERINGS[board])
    pieces = np.array_split(np.arange(len(kept)), [1, 333, 1000, 2001])
    lost = np.concatenate([counter.count(numbers[kept[rows]], times_s[rows]) for rows in pieces])
    assert (lost[1000], lost.sum()) == (missing, missing)


@pytest.mark.parametrize(
    ("board", "missing", "overflowed"),
    [("cyton", 768, False), ("cyton", 256, True), ("muse_2", 30, True), ("muse_2", 200, False)],
)
def test_a_loss_that_no_packet_number_shows_is_found_by_time(board, missing, overflowed):
    counter = LossCounter(250, NUMBERINGS.get(board))
    first, second = np.arange(100), np.arange(100 + missing, 200 + missing)
    assert not counter.count(first % 256, first / 250).any()
    lost = counter.count(second % 256, second / 250, overflowed=overflowed)
    assert lost.tolist() == [missing] + [0] * 99
