"""The Intan source, against a stand-in for RHX."""

import socket
import threading

import numpy as np
import pytest

import spikewave
from stream.errors import InputError, RunError, Unreachable
from stream.rigs import source as rig_source
from stream.rigs.intan import commands, waveform
from stream.rigs.intan.waveform import BlockDecoder
from tests.helpers import has_state, is_chunk, read_until, wait_until
from tests.rigs.intan_stand_in import Rhx, blocks, staircase


@pytest.fixture(autouse=True)
def quick_retries(monkeypatch):
    for module in ("stream.live", "stream.rigs.source", "stream.rigs.intan.source"):
        monkeypatch.setattr(f"{module}.RETRY_S", 0.02)


def opened(rhx, channels="A-001,B-002", wait_s=0):
    return spikewave.open_source(f"{rhx.address}?channels={channels}", wait_s=wait_s)


def steps(items):
    """The stand-in's staircase, back from the microvolts."""
    samples = np.concatenate([item.samples for item in items if is_chunk(item)])
    return np.round(samples / 0.195 + 32768).astype(int)


def channels_in(items):
    return {tuple(row) for row in (steps(items) // 1000).tolist()}


def through_break(source):
    """Read up to the first samples after a loss; return all that came, and the cause."""
    items = read_until(source, has_state("lost"))
    return items + read_until(source, is_chunk), items[-1].message


def gaps_in(items):
    chunks = list(filter(is_chunk, items))
    ends = [chunk.first_sample + len(chunk.samples) for chunk in chunks]
    return [
        c.first_sample - end
        for c, end in zip(chunks[1:], ends, strict=False)
        if c.first_sample != end
    ]


def test_gives_microvolts_in_the_order_asked_for():
    with Rhx() as rhx:
        rhx.signal = lambda name, counts: counts * 0 + {"A-001": 32768 + 1000, "B-002": 0}[name]
        with opened(rhx, "b-002,A-001") as source:
            chunk = read_until(source, is_chunk)[-1]
    assert (source.info.rate_hz, source.info.channels) == (30000, ("B-002", "A-001"))
    assert source.info.units == ("uV", "uV")
    np.testing.assert_allclose(chunk.samples, [[-6389.76, 195]] * len(chunk.samples), rtol=1e-6)


def test_starts_a_stopped_controller_and_stops_it_again():
    with Rhx() as rhx:
        with opened(rhx) as source:
            items = read_until(source, lambda item: is_chunk(item) and item.first_sample > 1000)
            assert (rhx.mode, rhx.values["TCPNumberDataBlocksPerWrite"]) == ("Run", "1")
        assert (rhx.mode, rhx.waveform.status) == ("Stop", "Disconnected")
    assert gaps_in(items) == []
    assert set(np.diff(steps(items)[:, 0]) % 1000) == {1}


def test_takes_the_enabled_channels_by_default():
    with Rhx() as rhx:
        rhx.edit("A-005", Enabled=False)
        rhx.edit("A-005", TCPDataOutputEnabledLow=True)
        with spikewave.open_source(rhx.address, wait_s=0) as source:
            items = read_until(source, is_chunk)
    assert source.info.channels == tuple(name for name in rhx.channels if name != "A-005")
    assert channels_in(items) == {tuple(number for number in range(32) if number != 5)}


def test_leaves_a_recording_alone(caplog):
    with Rhx("Record") as rhx:
        with opened(rhx) as source:
            assert channels_in(read_until(source, is_chunk)) == {(1, 18)}
        assert rhx.mode == "Record"
        assert all("DataOutput" in command for command in rhx.changes())
    assert "only every 43 ms" in caplog.text
    assert "while RHX is stopped" in caplog.text


@pytest.mark.parametrize("mode", ["Record", "Run"])
def test_follows_a_restart_by_hand_and_leaves_it_running(mode):
    with Rhx() as rhx:
        with opened(rhx) as source:
            before = read_until(source, is_chunk)
            with rhx.lock:  # As many channels as before, so that only the restart can tell.
                rhx.press("Stop")
                rhx.edit("A-001", TCPDataOutputEnabled=False)
                rhx.edit("A-007", TCPDataOutputEnabled=True)
                rhx.press(mode)
            items, cause = through_break(source)
        assert rhx.mode == mode
    assert "stopped and started again" in cause
    assert channels_in(items) == {(1, 18)}
    assert len(gaps_in(before + items)) == 1


def test_never_stops_a_recording_that_it_has_not_noticed():
    with Rhx() as rhx:
        with opened(rhx):
            rhx.press("Record")
        assert rhx.mode == "Record"


def test_waits_for_a_controller_that_a_person_stopped(monkeypatch):
    with Rhx("Run") as rhx, opened(rhx) as source:
        read_until(source, is_chunk)
        rhx.press("Stop")
        with monkeypatch.context() as patch:
            patch.setattr(rig_source, "LOOK_AGAIN_S", 0.05)
            read_until(source, lambda item: "Press Run or Record" in getattr(item, "message", ""))
        assert (rhx.mode, rhx.values["TCPNumberDataBlocksPerWrite"]) == ("Stop", "1")
        rhx.press("Record")
        assert channels_in(read_until(source, is_chunk)) == {(1, 18)}


@pytest.mark.parametrize(
    ("channel", "change"),
    [
        ("A-000", {"TCPDataOutputEnabled": True}),
        ("A-001", {"TCPDataOutputEnabledHigh": True}),
        ("A-001", {"TCPDataOutputEnabled": False}),
    ],
)
def test_a_changed_layout_is_a_gap_and_never_wrong_samples(channel, change):
    with Rhx("Record") as rhx, opened(rhx) as source:
        before = read_until(source, is_chunk)
        with rhx.lock:
            rhx.edit(channel, **change)
        items, cause = through_break(source)
        assert (rhx.mode, rhx.streamed()) == ("Record", ["A-001", "B-002"])
    assert "changed the channels" in cause
    assert channels_in(before + items) == {(1, 18)}
    assert len(gaps_in(before + items)) == 1


def test_notices_that_its_only_channel_was_exchanged():
    with Rhx() as rhx, opened(rhx, "A-001") as source:
        with rhx.lock:
            rhx.edit("A-001", TCPDataOutputEnabled=False)
            count = rhx.count
        wait_until(lambda: rhx.count > count)
        with rhx.lock:
            rhx.edit("A-002", TCPDataOutputEnabled=True)
        items, cause = through_break(source)
    assert "changed the channels" in cause
    assert channels_in(items) == {(1,)}


def test_counts_lost_samples_exactly():
    with Rhx() as rhx, opened(rhx) as source:
        items = read_until(source, is_chunk)
        with rhx.lock:
            rhx.count += 777
        while not gaps_in(items):
            items += read_until(source, is_chunk)
    assert gaps_in(items) == [777]


def test_comes_back_when_connect_is_pressed():
    with Rhx("Record") as rhx, opened(rhx) as source:
        with rhx.lock:
            rhx.press_disconnect()
            rhx.waveform.disconnect()
        read_until(source, lambda item: "press Connect" in getattr(item, "message", ""))
        rhx.press_connect()
        assert channels_in(read_until(source, is_chunk)) == {(1, 18)}


def test_fails_if_it_comes_back_at_another_rate():
    with Rhx("Run") as rhx, opened(rhx) as source:
        with rhx.lock:
            rhx.values["SampleRateHertz"] = "20000"
            rhx.waveform.disconnect()
        with pytest.raises(RunError, match="now 2 channels at 20000 Hz"):
            through_break(source)


def test_hangs_up_when_nobody_reads(monkeypatch):
    with Rhx("Record") as rhx:
        monkeypatch.setattr(waveform, "UNREAD_S", 0.05)
        with opened(rhx) as source:
            wait_until(source._waveform._closed.is_set)
            monkeypatch.setattr(waveform, "UNREAD_S", 10.0)
            items, cause = through_break(source)
    assert "protect RHX's own recording" in cause
    assert channels_in(items) == {(1, 18)}


def test_keeps_its_one_connection_while_it_waits_for_a_headstage():
    def plug_in():
        wait_until(lambda: rhx.received.count("get B.NumberAmplifierChannels") > 1)
        with rhx.lock:
            rhx.values["B.NumberAmplifierChannels"] = 16

    with Rhx(**{"B.NumberAmplifierChannels": 0}) as rhx:
        (person := threading.Thread(target=plug_in)).start()
        with opened(rhx, wait_s=30) as source:
            assert channels_in(read_until(source, is_chunk)) == {(1, 18)}
        person.join()


def test_copes_with_replies_in_pieces_and_stray_errors():
    with Rhx() as rhx, commands.command_port(rhx.place) as port:
        rhx.splits = True
        port.connect()
        with rhx.lock:
            rhx.commands.write(b"Board must be running in order to stop")
        names = ["SampleRateHertz", "Nonsense", "A-000.Shape", "E.NumberAmplifierChannels"]
        assert port.get(names) == ["30000", None, "biphasic", None]
        assert port.tell(["set A-000.Enabled false", "execute X"]) == ["", "Unrecognized action"]


def test_a_late_answer_is_not_taken_for_the_next(monkeypatch):
    with Rhx() as rhx, commands.command_port(rhx.place) as port:
        port.connect()
        rhx.hangs = True
        with monkeypatch.context() as patch:
            patch.setattr(commands, "ANSWER_S", 0.02)
            with pytest.raises(Unreachable, match="does not answer"):
                port.get(["Type"])
        rhx.hangs = False
        assert port.get(["SampleRateHertz"]) == ["30000"]


def test_tells_of_long_blocks_and_of_a_demonstration(caplog):
    rhx = Rhx(rate="3333", kind="ControllerRecordUSB3", Synthetic=True)
    with rhx, opened(rhx) as source:
        assert source.info.rate_hz == 10000 / 3
    assert "only every 38 ms" in caplog.text
    assert "not from an animal" in caplog.text


def test_uses_the_waveform_port_of_the_address():
    with Rhx() as rhx:
        rhx.values["TCPWaveformDataOutputPort"] = rhx.spikes.number  # As behind a tunnel.
        with opened(rhx, f"A-003&waveform_port={rhx.waveform.number}") as source:
            assert channels_in(read_until(source, is_chunk)) == {(3,)}


def test_leaves_another_programs_channels_alone():
    with Rhx("Record") as rhx:
        with rhx.lock:
            rhx.spikes.listen()
        with socket.create_connection(("127.0.0.1", rhx.spikes.number)):
            wait_until(lambda: rhx.spikes.accept() or rhx.spikes.client)
            with pytest.raises(Unreachable, match="Another program"):
                opened(rhx)
        assert rhx.changes() == []


@pytest.mark.parametrize(
    ("state", "channels", "kind", "words"),
    [
        ({}, "A-016", InputError, "Unknown Intan channel 'A-016'"),
        ({}, "C-000", Unreachable, "no headstage on port C"),
        (
            {"mode": "Run", "rate": "1000", "TCPNumberDataBlocksPerWrite": 20},
            "A-000",
            Unreachable,
            "every 2560 ms",
        ),
        ({"SampleRateHertz": "fast"}, "A-000", InputError, "does not tell its rate"),
    ],
)
def test_refuses_what_rhx_cannot_give(state, channels, kind, words):
    with Rhx(**state) as rhx, pytest.raises(InputError, match=words) as raised:
        opened(rhx, channels)
    assert raised.type is kind


def test_passes_on_the_error_for_a_channel_that_was_not_set():
    with Rhx() as rhx:
        rhx.refuses = "b-002.tcpdataoutputenabled true"
        with pytest.raises(Unreachable, match=r"does not stream B-002.*Unrecognized parameter"):
            opened(rhx)
        assert rhx.mode == "Stop"


@pytest.mark.parametrize(
    ("ending", "words"),
    [
        ("?channels=A-1", "such as channels=A-000"),
        ("?channels=A-000;get Type", "such as channels=A-000"),
        ("?channels=", "such as channels=A-000"),
        ("?waveform_port=0", "from 1 to 65535"),
        ("?key=F1", "unknown option"),
        ("x", "command port is"),
    ],
)
def test_a_wrong_address_does_not_use_up_the_connection(ending, words):
    with Rhx() as rhx:
        with pytest.raises(InputError, match=words) as raised:
            spikewave.open_source(rhx.address + ending, wait_s=0)
        assert (raised.type, rhx.commands.status) == (InputError, "Pending")


def test_the_command_port_is_5000_by_default():
    assert commands.split_place("rig-2.lab") == ("rig-2.lab", 5000)
    with pytest.raises(InputError, match="Give intan:HOST"):
        commands.split_place("rig 2")


def encoded(counts, names=("A-001", "A-002")):
    return blocks(counts, [staircase(name, counts) for name in names])


@pytest.mark.parametrize("size", [1, 1027, 1028, 9999])
def test_decoding_spans_any_cut_and_the_wrap_of_the_count(size):
    counts = 2**32 - 256 + np.r_[0:300, 305:517]
    data, decoder = encoded(counts), BlockDecoder([0, 1], 30000)
    found = [each for at in range(0, len(data), size) for each in decoder.decode(data[at:][:size])]
    places = np.concatenate([np.r_[each.lost + 1, [1] * (len(each.samples) - 1)] for each in found])
    assert np.array_equal(np.cumsum(places) - 1, counts - counts[0])
    expected = 0.195 * (staircase("A-002", counts) - 32768)
    np.testing.assert_allclose(
        np.concatenate([s.samples[:, 1] for s in found]), expected, rtol=1e-6
    )


def test_a_restart_just_before_the_wrap_is_no_gap():
    decoder = BlockDecoder([0, 1], 30000)
    found = decoder.decode(encoded(np.r_[2**32 - 1280 : 2**32 - 1152, 0:128]))
    assert ([len(each.samples) for each in found], decoder.has_restarted) == ([128], True)


def test_a_band_added_in_the_last_row_spoils_its_block():
    first, second = encoded(np.arange(128)), encoded(np.arange(128, 256))
    decoder = BlockDecoder([0, 1], 30000)
    found = decoder.decode(first + second[:-2] + b"\x00\x80" + second[-2:])
    assert ([len(each.samples) for each in found], decoder.has_other_layout) == ([128], True)


@pytest.mark.parametrize("width", [1, 3, 6])
def test_one_block_of_another_width_is_enough_to_tell(width):
    data = encoded(np.arange(256), [f"A-{number:03}" for number in range(width)])
    decoder = BlockDecoder([0, 1], 30000)
    assert (decoder.decode(data[:1028]), decoder.has_other_layout) == ([], True)
