import threading
import time

import numpy as np
import pytest
from Morelia.packet import PrimaryChannelMode, SecondaryChannelMode
from Morelia.packet.data import DataPacket8206HR, DataPacket8401HR
from Morelia.signal import DigitalSignal

import spikewave
from online.triggers.devices import TriggerOutputs
from spikewave import DeviceError, InputError, Marker, RunError, TriggerEvent, open_source
from stream.errors import Unreachable
from tests.helpers import call, has_state, is_chunk, of_type, read_until, simulate, wait_until
from tests.rigs.pinnacle_stand_in import ARGUMENTS, Pinnacle, message, needs_pty, sample_frame

pytestmark = needs_pty

EVENT = TriggerEvent(subject="rat", decided_s=1.0, action="delivered", cause="onset")
DEVICE, LINK = "online.triggers.devices.pinnacle", "stream.rigs.pinnacle.link"
both_amplifiers = pytest.mark.parametrize("model", ["8206", "8401"])


@pytest.fixture(autouse=True)
def _patient_and_quick(monkeypatch):
    """A busy machine must not look like a device that hangs, and no test waits to try again."""
    for name in (f"{DEVICE}.TIMEOUT_S", f"{LINK}.ANSWER_S"):
        monkeypatch.setattr(name, 10.0)
    monkeypatch.setattr("online.triggers.devices.pulses.TIMEOUT_S", 10.0)
    for name in (f"{DEVICE}.ASK_EVERY_S", "stream.rigs.source.RETRY_S", "stream.live.RETRY_S"):
        monkeypatch.setattr(name, 0.02)
    monkeypatch.setattr("online.triggers.devices.pulses.RETRY_S", 0.02)


def source_of(rig, options="gain=10"):
    return open_source(f"pinnacle:{rig.port}?{options}", wait_s=0)


def outputs_of(rig, **options):
    outputs = TriggerOutputs()
    try:
        outputs.assign({name: f"pinnacle:{rig.port}?{text}" for name, text in options.items()})
    except InputError:
        outputs.close()
        raise
    return outputs


def read_to(source, sample):
    return read_until(source, lambda c: is_chunk(c) and c.first_sample + len(c.samples) > sample)


def numbered(items):
    """Return the number of each sample, and the samples."""
    chunks = list(filter(is_chunk, items))
    numbers = np.concatenate([c.first_sample + np.arange(len(c.samples)) for c in chunks])
    return numbers, np.concatenate([chunk.samples for chunk in chunks])


def makers_packet(model, frame, gains=(10,) * 4):
    if model == "8206":
        return DataPacket8206HR(frame, gains[0])
    modes = (PrimaryChannelMode.EEG_EMG,) * 4, (SecondaryChannelMode.DIGITAL,) * 6
    return DataPacket8401HR(gains, (5, 1, 5, 1), *modes, frame)


def makers_microvolts(rig, numbers, gains=(10,) * 4):
    frames = [sample_frame(rig.model, n, rig.counts[n % len(rig.counts)]) for n in numbers.tolist()]
    packets = [makers_packet(rig.model, frame, gains) for frame in frames]
    names = ["ch0", "ch1", "ch2"] + ["ch3"] * (rig.model == "8401")
    return np.array([[getattr(packet, name) for name in names] for packet in packets])


def assert_makers(rig, numbers, samples, gains=(10,) * 4):
    np.testing.assert_allclose(samples, makers_microvolts(rig, numbers, gains), 1e-6, 1e-6)


@pytest.mark.parametrize(
    ("model", "gain", "gains", "names"),
    [
        ("8206", "10", (10,), ("EEG1", "EEG2", "EMG")),
        ("8206", "100", (100,), ("EEG1", "EEG2", "EMG")),
        ("8401", "10,10,100,100", (10, 10, 100, 100), ("A", "B", "C", "D")),
    ],
)
def test_microvolts_are_the_makers(tmp_path, model, gain, gains, names):
    with Pinnacle(tmp_path, model) as rig:
        rig.counts[:2] = [[0], [2**16 - 1 if model == "8206" else 2**18 - 1]]
        with source_of(rig, f"gain={gain}") as source:
            assert source.info == spikewave.StreamInfo(2000, names)
            numbers, samples = numbered(read_to(source, 100))
        assert rig.started_at is None
    assert (numbers.tolist(), samples.dtype) == (list(range(len(numbers))), np.float32)
    assert_makers(rig, numbers, samples, gains)


def test_the_8401_is_made_fit_for_eeg_on_the_chosen_channels_only(tmp_path):
    options = "gain=off,10,10,10&names=Bio,EEG1,EMG,EEG2&invert=EEG1,4&highpass_hz=1&lowpass_hz=900"
    with Pinnacle(tmp_path, "8401") as rig, source_of(rig, f"{options}&rate_hz=2500") as source:
        items = read_to(source, 50)
    assert source.info == spikewave.StreamInfo(2500, ("EEG1", "EMG", "EEG2"))
    assert "EEG1 (inverted) has a total gain of 100, and passes from 1 to 900" in items[0].message
    assert (rig.connected, rig.settings[106], rig.settings[102]) == (0b1110, *[[0, 1, 1, 1]] * 2)
    assert (rig.rate_hz, rig.settings[104], rig.driven) == (2500, [100, 900, 900, 900], 0)
    numbers, samples = numbered(items)
    np.testing.assert_allclose(samples, makers_microvolts(rig, numbers)[:, 1:] * [-1, 1, -1], 1e-6)


def test_an_8206_for_three_eeg_channels_is_taken_over_after_a_crash(tmp_path):
    with Pinnacle(tmp_path) as rig:
        rig.filter_kind, rig.started_at = 2, time.perf_counter() - 0.2
        wait_until(lambda: rig.sent)
        with source_of(rig) as source:
            numbers, samples = numbered(read_to(source, 50))
    assert (source.info.channels[2], numbers[0]) == ("EEG3", 0)
    assert next(command for command in rig.commands if command != (8,)) == (6, 0)
    assert_makers(rig, numbers, samples)


@pytest.mark.parametrize(
    ("model", "options", "cause"),
    [
        ("8206", "", "cannot tell the gain"),
        ("8206", "gain=1", "Choose from: 10, 100, off"),
        ("8206", "gain=off", "leaves out every channel"),
        ("8206", "gain=10,10,10,10", "has 4 values, but the 8206-HR has 3"),
        ("8206", "gain=10&rate_hz=fast", "whole number"),
        ("8206", "gain=10&rate_hz=4000", "give 100 to 2000"),
        ("8206", "gain=10&highpass_hz=1", "no high-pass filter"),
        ("8206", "gain=10&markers=0", "Choose from: 1, 2, 3, 4"),
        ("8401", "gain=10&names=a,b", "a name for each"),
        ("8401", "gain=10&invert=E", "Unknown channel 'E'"),
        ("8401", "gain=10&rate_hz=20000", "runs at 10000 Hz"),
        ("8480", "gain=10", "records nothing"),
        ("8229", "gain=10", "of type 52"),
    ],
)
def test_what_can_never_work_is_refused_without_waiting(tmp_path, model, options, cause):
    with Pinnacle(tmp_path, model) as rig, pytest.raises(InputError, match=cause) as caught:
        source_of(rig, options)
    assert not isinstance(caught.value, Unreachable)
    assert (6, 1) not in rig.commands
    assert model in ("8206", "8401") or set(rig.commands) == {(8,)}


def test_a_second_source_is_refused_and_the_first_goes_on(tmp_path):
    with Pinnacle(tmp_path) as rig, source_of(rig) as source:
        with pytest.raises(InputError, match="is a source already"):
            source_of(rig)
        assert_makers(rig, *numbered(read_to(source, rig.sent + 50)))


def test_a_missing_or_silent_device_is_unreachable(tmp_path, monkeypatch):
    with pytest.raises(Unreachable, match="Cannot open the serial port"):
        TriggerOutputs().open(f"pinnacle:{tmp_path / 'port'}")
    monkeypatch.setattr(f"{LINK}.ANSWER_S", 0.02)
    with Pinnacle(tmp_path) as rig:
        rig.unanswered = {(8,)}
        with pytest.raises(Unreachable, match="No Pinnacle answers"):
            source_of(rig)
    assert set(rig.commands) <= {(8,)}


def test_a_command_that_the_firmware_lacks_is_named(tmp_path, monkeypatch):
    monkeypatch.delitem(ARGUMENTS["8401"], 130)
    with Pinnacle(tmp_path, "8401") as rig:
        with pytest.raises(InputError, match="does not know command 130"):
            source_of(rig)
        rig.misunderstood.clear()


def test_lost_and_damaged_frames_are_gaps_and_a_backlog_is_none(tmp_path):
    with Pinnacle(tmp_path) as rig:
        rig.damaged, rig.lost = [40], range(200, 200 + 1024 + 3)
        with source_of(rig) as source:
            items = read_to(source, 1300)
            rig.hang()
            time.sleep(0.3)
            rig.hangs = False
            numbers, samples = numbered(items + read_to(source, rig.sent + 700))
    assert sorted(set(range(numbers[-1])) - set(numbers)) == [40, *rig.lost]
    assert_makers(rig, numbers, samples)


def test_a_counter_that_stands_still_is_not_believed(tmp_path):
    with Pinnacle(tmp_path) as rig:
        rig.numbers_samples_badly = True
        with source_of(rig) as source:
            items = read_to(source, 100)
    assert sum(map(has_state("no_counter"), items)) == 1
    assert_makers(rig, *numbered(items))


@both_amplifiers
def test_chosen_ttl_lines_become_markers(tmp_path, model):
    for line in (1, 2, 3, 4):
        packet = makers_packet(model, sample_frame(model, 0, [0] * 4, [line]))
        levels = [packet.ttl1, packet.ttl2, packet.ttl3, packet.ttl4]
        assert [n for n in (1, 2, 3, 4) if levels[n - 1] is DigitalSignal.HIGH] == [line]
    with Pinnacle(tmp_path, model) as rig:
        rig.inputs = {1: range(30), 2: range(20, 40), 4: range(30, 31)}
        with source_of(rig, "gain=10&markers=4,1") as source:
            items = read_until(source, lambda item: item == Marker(31, 4, False))
    markers = [item for item in items if isinstance(item, Marker)]
    assert markers == [Marker(30, 1, False), Marker(30, 4, True), Marker(31, 4, False)]
    assert (rig.driven, rig.digital) == (0, 0b1001 * (model == "8401"))


@both_amplifiers
def test_source_and_trigger_come_back_after_a_power_cut(tmp_path, model):
    with Pinnacle(tmp_path, model) as rig:
        rig.rate_hz, rig.settings[102][1] = (1000, 75) if model == "8206" else (4000, 2)
        before = repr((rig.rate_hz, rig.settings[102]))
        with outputs_of(rig, rat="line=2&pulse_ms=1") as outputs, source_of(rig) as source:
            items = read_to(source, 20)
            rig.stop()
            items += read_until(source, has_state("lost"))
            with pytest.raises(DeviceError, match="port"):
                outputs.fire("rat", EVENT)
            time.sleep(0.1)
            (tmp_path / "other").mkdir()
            with Pinnacle(tmp_path / "other"):  # It takes the old port's number.
                rig.power_up()
                rig.plug_in()
                after = read_until(source, is_chunk)[-1]
            wait_until(lambda: not outputs.objection("rat"))
            assert rig.edges == []
            outputs.fire("rat", EVENT)
    assert (rig.edges, repr((rig.rate_hz, rig.settings[102]))) == ([(2, True), (2, False)], before)
    last = list(filter(is_chunk, items))[-1]
    step = after.first_sample + len(after.samples) - last.first_sample - len(last.samples)
    assert step / rig.rate_hz == pytest.approx(after.arrived_at - last.arrived_at, abs=0.002)
    assert_makers(rig, np.arange(len(after.samples)), after.samples)


def test_a_restart_on_an_open_port_is_a_break(tmp_path):
    with Pinnacle(tmp_path) as rig, source_of(rig) as source:
        read_to(source, 20)
        rig.news.append(message(3))
        assert "has restarted" in read_until(source, has_state("lost"))[-1].message
        read_until(source, has_state("resumed"))
    assert rig.commands.count((6, 1)) == 2


@pytest.mark.parametrize(("other", "cause"), [("8480", "an 8480-SC"), ("8206", "number B")])
def test_another_device_on_the_same_port_gets_no_command(tmp_path, monkeypatch, other, cause):
    serial_numbers = ["A"]
    monkeypatch.setattr(f"{LINK}.usb_serial_number", lambda place: serial_numbers[-1])
    with Pinnacle(tmp_path) as rig, outputs_of(rig, rat="") as outputs, source_of(rig) as source:
        rig.stop()
        rig.model, rig.commands = other, []
        serial_numbers.append("B" if other == "8206" else None)
        rig.power_up()
        rig.plug_in()
        with pytest.raises(RunError, match=f"came back changed.*{cause}"):
            read_until(source, has_state("never"))
        wait_until(lambda: cause in outputs.objection("rat"))
        with pytest.raises(DeviceError, match=cause):
            outputs.fire("rat", EVENT)
    assert set(rig.commands) == ({(8,)} if other == "8480" else set())


@both_amplifiers
def test_each_animal_has_its_line_and_closing_ends_a_pulse(tmp_path, model):
    with Pinnacle(tmp_path, model) as rig:
        with outputs_of(rig, a="pulse_ms=5", b="line=4&pulse_ms=60000") as outputs:
            device, line = outputs.line_of("a")
            assert device.describe(line) == f"TTL line 1 of the {model}-HR goes high for 5 ms"
            assert (outputs.objection("a"), rig.edges, rig.driven) == (None, [], 0b1001)
            outputs.fire("b", EVENT)
            outputs.fire("a", EVENT)
            wait_until(lambda: len(rig.edges) == 3)
            with pytest.raises(DeviceError, match="still on"):
                outputs.fire("b", EVENT)
        device.close()
        assert rig.edges == [(4, True), (1, True), (1, False), (4, False)]


@both_amplifiers
def test_a_line_that_a_crash_left_high_goes_low_on_opening(tmp_path, model):
    with Pinnacle(tmp_path, model) as rig:
        rig.levels[3], rig.driven, rig.received = True, 0b100, b"\x020068"
        with outputs_of(rig, rat="line=3"):
            assert rig.edges == [(3, False)]


@pytest.mark.parametrize("by_closing", [False, True])
def test_a_line_goes_low_once_its_cable_is_back(tmp_path, monkeypatch, by_closing):
    monkeypatch.setattr(f"{DEVICE}.ASK_EVERY_S", 60 if by_closing else 0.02)
    with Pinnacle(tmp_path) as rig, outputs_of(rig, rat="pulse_ms=60000") as outputs:
        outputs.fire("rat", EVENT)
        rig.stop()
        assert wait_until(lambda: outputs.objection("rat")).endswith("line 1 may still be high")
        rig.plug_in()
        if by_closing:
            outputs.close()
        else:
            wait_until(lambda: not outputs.objection("rat"))
        assert rig.edges == [(1, True), (1, False)]


def test_a_line_that_cannot_be_lowered_is_told(tmp_path, caplog):
    with Pinnacle(tmp_path) as rig, outputs_of(rig, rat="pulse_ms=60000") as outputs:
        outputs.fire("rat", EVENT)
        rig.stop()
    assert f"Line 1 of the Pinnacle on {rig.port} may still be on" in caplog.text


@pytest.mark.parametrize("model", ["8206", "8480"])
def test_a_device_that_hangs_does_not_fire_when_it_wakes(tmp_path, monkeypatch, model):
    with Pinnacle(tmp_path, model) as rig, outputs_of(rig, rat="") as outputs:
        rig.hang()
        with monkeypatch.context() as patch:
            patch.setattr(f"{DEVICE}.TIMEOUT_S", 0.05)
            with pytest.raises(DeviceError, match="does not answer"):
                outputs.fire("rat", EVENT)
        assert "does not answer" in outputs.objection("rat")
        rig.hangs = False
        wait_until(lambda: not outputs.objection("rat"))
        assert rig.edges == rig.played == []
        outputs.fire("rat", EVENT)
    assert rig.edges == [(1, True), (1, False)] or rig.played == [0]


def test_a_pulse_whose_answer_is_lost_fails_and_still_ends(tmp_path, monkeypatch):
    monkeypatch.setattr(f"{DEVICE}.TIMEOUT_S", 0.7)
    with Pinnacle(tmp_path) as rig, outputs_of(rig, rat="pulse_ms=60000") as outputs:
        rig.unanswered = {(104, 0, 1)}
        with pytest.raises(DeviceError, match="does not answer"):
            outputs.fire("rat", EVENT)
        wait_until(lambda: rig.edges == [(1, True), (1, False)])


def test_the_8480_plays_what_it_holds_and_is_not_changed(tmp_path, caplog):
    with Pinnacle(tmp_path, "8480") as rig:
        rig.stimuli[1][4] = 600
        with outputs_of(rig, a="", b="channel=2") as outputs:
            (device, a), (_, b) = outputs.line_of("a"), outputs.line_of("b")
            assert [device.describe(line).partition(" plays ")[2] for line in (a, b)] == [
                "2 light pulses of 5.5 ms at 300 mA, one every 50 ms",
                "600 biphasic electrical pulses of 0.2 ms at 30% of full current, one every 100 ms",
            ]
            assert (device.busy_s(a), device.busy_s(b), rig.played) == (0.1, 60, [])
            outputs.fire("b", EVENT)
            with pytest.raises(DeviceError, match="still playing"):
                outputs.fire("b", EVENT)
            outputs.fire("a", EVENT)
            rig.news.append(message(135, [1], (2,)) * 2)
            assert len(wait_until(device.news)) == 1
            assert ["too little" in device.describe(line) for line in (a, b)] == [True, False]
    assert rig.played == [1, 0]
    assert caplog.text.count("too little current on channel 1") == 1


def test_the_8480_fires_no_stimulus_that_is_empty_or_has_changed(tmp_path):
    with Pinnacle(tmp_path, "8480") as rig:
        rig.currents[116][0], rig.stimuli[1][4] = 40, 0
        with outputs_of(rig, a="", b="channel=2") as outputs:
            assert "holds no stimulus" in outputs.objection("b")
            rig.stop()
            wait_until(lambda: outputs.objection("a"))
            rig.power_up()
            rig.plug_in()
            wait_until(lambda: "at 300 mA" in outputs.objection("a"))
            with pytest.raises(DeviceError, match="came back with another stimulus"):
                outputs.fire("a", EVENT)
    assert rig.played == []


@pytest.mark.parametrize(
    ("model", "options", "cause"),
    [
        ("8206", {"a": "line=0"}, "from 1 to 4"),
        ("8401", {"a": "channel=1"}, "8401-HR, which has no option channel"),
        ("8480", {"a": "pulse_ms=5"}, "8480-SC, which has no option pulse_ms"),
        ("8206", {"a": "", "b": "line=1"}, "through line 1"),
        ("8480", {"a": "", "b": "channel=2"}, "through channel 2"),
        ("8229", {"a": ""}, "of type 52"),
    ],
)
def test_wrong_targets_are_refused(tmp_path, model, options, cause):
    with Pinnacle(tmp_path, model) as rig:
        rig.stimuli[0][5] = 0b101  # Light, on both channels at once.
        with pytest.raises(InputError, match=cause):
            outputs_of(rig, **options)
    assert rig.edges == rig.played == []


def test_the_pulse_command_needs_no_source(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr("online.triggers.devices._TEST_PULSE_S", 0.0)
    with Pinnacle(tmp_path, "8401") as rig:
        call(capsys, ["pulse", f"pinnacle:{rig.port}?line=2", "--arm"])
    assert (rig.edges, rig.sent) == ([(2, True), (2, False)], 0)


def test_a_discharge_fires_a_line_of_the_amplifier_that_records_it(tmp_path):
    microvolts = simulate(14, [(10, 13)], rate_hz=250, n_channels=3)
    counts = np.round((microvolts * 502.918e-6 + 2.048) / 4.096 * 65535).clip(0, 65535)
    events, stop = [], threading.Event()

    def sink(event):
        events.append(event)
        if event.type == "marker":
            stop.set()

    with Pinnacle(tmp_path, counts=counts, speed=10) as rig:
        with spikewave.Pipeline(
            f"pinnacle:{rig.port}?gain=10&rate_hz=250&markers=2",
            spikewave.Settings(trigger={"max_age_s": 60, "max_per_run": 1}),
            trigger=f"pinnacle:{rig.port}?line=2&pulse_ms=60000",
            arm=True,
            sinks=[sink],
            stop=stop,
            seconds=600,
        ) as pipeline:
            pipeline.run()
        assert (rig.edges, rig.started_at) == ([(2, True), (2, False)], None)
    trigger, (marker,) = of_type(events, "trigger")[0], of_type(events, "marker")
    assert (trigger.action, marker.line, marker.high) == ("delivered", 2, True)
    assert 10 < trigger.decided_s < min(11, marker.start_s)
    assert of_type(events, "gap") == []
