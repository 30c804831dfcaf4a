"""The Intan trigger target, against a stand-in for RHX."""

import time
from contextlib import contextmanager

import numpy as np
import pytest

import spikewave
from online.events import TriggerEvent
from online.triggers import devices
from online.triggers.devices import TriggerOutputs, intan
from online.triggers.devices.protocol import DeviceError
from stream.errors import InputError, Unreachable
from stream.rigs.intan import commands
from tests.helpers import call, has_state, of_type, read_until, simulate, wait_until
from tests.rigs.intan_stand_in import Rhx

EVENT = TriggerEvent(subject="rat", decided_s=0.0, action="delivered", cause="test")


@pytest.fixture(autouse=True)
def patience(monkeypatch):
    """A busy machine must not look like a frozen RHX."""
    monkeypatch.setattr(intan, "TIMEOUT_S", 20.0)
    monkeypatch.setattr(commands, "GREETING_S", 20.0)
    monkeypatch.setattr(commands, "UNWATCHED_S", 60.0)


@pytest.fixture
def watchful(monkeypatch):
    monkeypatch.setattr(intan, "ASK_EVERY_S", 0.02)


@pytest.fixture
def unwatched(monkeypatch):
    monkeypatch.setattr(intan, "ASK_EVERY_S", 600.0)


@pytest.fixture
def rhx():
    with Rhx("Record") as made:
        made.give_stimulus("A-003", RefractoryPeriodMicroseconds=0)
        yield made


@contextmanager
def assigned(**targets):
    with TriggerOutputs() as outputs:
        outputs.assign(targets)
        yield outputs


def described(outputs):
    device, line = outputs.line_of("rat")
    return device.describe(line), device.busy_s(line)


def objects(outputs, words, subject="rat"):
    wait_until(lambda: words in (outputs.objection(subject) or ""))
    with pytest.raises(DeviceError):
        outputs.fire(subject, EVENT)


def fire_into_frozen(outputs, monkeypatch, words):
    """Fire at an RHX that answers once more, and then reads nothing."""
    port = outputs.line_of("rat").device._rhx
    collect, deadlines = port._collect, iter([time.perf_counter() + 20, 0.0])
    with monkeypatch.context() as patch:
        patch.setattr(port, "_collect", lambda _: collect(next(deadlines)))
        with pytest.raises(DeviceError, match=words):
            outputs.fire("rat", EVENT)


def test_a_test_pulse_needs_no_source_and_changes_nothing(rhx, capsys, monkeypatch):
    monkeypatch.setattr(devices, "_TEST_PULSE_S", 0.0)
    rhx.give_stimulus("B-000", "F2")
    call(capsys, ["pulse", f"{rhx.address}?key=f2", "--arm"])
    assert (rhx.stimulated, rhx.mode) == (["B-000"], "Record")
    assert rhx.changes() == ["execute ManualStimTriggerPulse f2"]


def test_a_check_says_that_rhx_answers(rhx):
    found = spikewave.check_rig(rhx.address, trigger=rhx.address, seconds=0.1)
    assert found.devices[rhx.address].startswith("answers;")


def test_opening_only_asks(rhx):
    with assigned(rat=rhx.address) as outputs:
        assert outputs.objection("rat") is None
        text, busy_s = described(outputs)
    assert text == "A-003 plays a pulse of -50 µA for 0.1 ms then 50 µA for 0.1 ms"
    assert busy_s == pytest.approx(0.0002)
    assert rhx.changes() == []


@pytest.mark.parametrize(
    ("channel", "values", "text", "busy_s"),
    [
        (
            "B-001",
            {
                "Shape": "Triphasic",
                "Polarity": "PositiveFirst",
                "SecondPhaseDurationMicroseconds": 200,
                "PulseOrTrain": "PulseTrain",
                "NumberOfStimPulses": 65,
                "PulseTrainPeriodMicroseconds": 7700,
                "RefractoryPeriodMicroseconds": "1e+06",
            },
            "65 pulses, one every 7.7 ms, of 50 µA for 0.1 ms then -50 µA for 0.2 ms then 50 µA "
            "for 0.1 ms",
            64 * 0.0077 + 0.0004 + 1,
        ),
        (
            "B-001",
            {"Shape": "BiphasicWithInterphaseDelay", "SecondPhaseAmplitudeMicroAmps": 25},
            "a pulse of -50 µA for 0.1 ms then 0 µA for 0.1 ms then 25 µA for 0.1 ms",
            0.0013,
        ),
        (
            "ANALOG-OUT-2",
            {"Shape": "Monophasic", "Polarity": "PositiveFirst", "FirstPhaseAmplitudeVolts": 2.5},
            "a pulse of 2.5 V for 0.1 ms",
            0.0011,
        ),
        (
            "DIGITAL-OUT-02",
            {"FirstPhaseDurationMicroseconds": 50000, "PostTriggerDelayMicroseconds": 2000},
            "a pulse of high for 50 ms, after 2 ms",
            0.053,
        ),
    ],
)
def test_describes_the_labs_stimulus(rhx, channel, values, text, busy_s):
    rhx.give_stimulus(channel, "F8", **values)
    with assigned(rat=f"{rhx.address}?key=F8") as outputs:
        assert described(outputs) == (f"{channel} plays {text}", pytest.approx(busy_s))


@pytest.mark.parametrize(
    ("values", "words"),
    [
        ({"A-003.StimEnabled": False}, "no channel is stimulated by the key F1"),
        ({"A-003.Source": "DigitalIn01"}, "no channel is stimulated by the key F1"),
        (
            {"A-003.FirstPhaseAmplitudeMicroAmps": 0, "A-003.SecondPhaseDurationMicroseconds": 0},
            "no amplitude or no length",
        ),
        (
            {"A-003.TriggerEdgeOrLevel": "Level", "A-003.TriggerHighOrLow": "Low"},
            "as long as F1 is not pressed",
        ),
        ({"A-003.RefractoryPeriodMicroseconds": "?"}, "does not tell the stimulus of A-003"),
        ({"Type": "ControllerRecordUSB3"}, "can only record"),
        ({"Synthetic": True}, "stimulates nothing"),
    ],
)
def test_refuses_a_key_that_would_not_stimulate(rhx, values, words):
    rhx.values |= values
    with pytest.raises(InputError, match=words) as raised:
        spikewave.send_test_pulse(rhx.address)
    assert (raised.type, rhx.changes()) == (InputError, [])


def test_a_wrong_key_does_not_use_up_the_connection(rhx):
    with pytest.raises(InputError, match="Unknown key 'F9'"):
        spikewave.send_test_pulse(f"{rhx.address}?key=F9")
    assert rhx.commands.status == "Pending"


def test_an_absent_rhx_may_come_later(rhx):
    rhx.press_disconnect()
    with pytest.raises(Unreachable, match="press Connect"):
        spikewave.send_test_pulse(rhx.address)


def test_does_not_start_a_stopped_controller(rhx):
    rhx.press("Stop")
    with pytest.raises(InputError, match="RHX is stopped"):
        spikewave.send_test_pulse(rhx.address)
    assert rhx.changes() == []


def test_two_animals_cannot_share_a_channel(rhx):
    other_name = f"intan:localhost:{rhx.commands.number}?key=f1"
    with (
        pytest.raises(InputError, match="stimulated through channel A-003"),
        assigned(rat=rhx.address, mouse=other_name),
    ):
        pass


def test_a_channel_moved_to_another_animals_key_is_never_fired(rhx, watchful):
    rhx.give_stimulus("B-000", "F2")
    with assigned(rat=rhx.address, mouse=f"{rhx.address}?key=F2") as outputs:
        outputs.fire("mouse", EVENT)
        rhx.press("Stop")
        objects(outputs, "RHX is stopped")
        rhx.edit("A-003", Source="KeyPressF2")
        rhx.press("Record")
        objects(outputs, "F2 now also drives A-003", "mouse")
        objects(outputs, "no channel is stimulated")
    assert rhx.stimulated == ["B-000"]


def test_the_source_shows_a_restart_that_no_question_saw(rhx, unwatched):
    with (
        assigned(rat=rhx.address) as outputs,
        spikewave.open_source(f"{rhx.address}?channels=A-000", wait_s=0) as source,
    ):
        read_until(source, has_state("age_unknown"))
        assert list(outputs.news()) == []
        with rhx.lock:
            rhx.edit("A-003", FirstPhaseAmplitudeMicroAmps=80)
            rhx.press("Run")
        read_until(source, has_state("lost"))
        objects(outputs, "may have changed")
        read_until(source, has_state("resumed"))
        assert [news.message for _, news in outputs.news()] == ["its stimuli have changed"]
        assert "-80 µA" in described(outputs)[0]
        outputs.fire("rat", EVENT)
    assert rhx.stimulated == ["A-003"]


def test_does_not_trust_stimuli_that_it_has_lost_sight_of(rhx, unwatched, monkeypatch):
    with assigned(rat=rhx.address) as outputs:
        monkeypatch.setattr(commands, "UNWATCHED_S", 0.0)
        with pytest.raises(DeviceError, match="may have changed"):
            outputs.fire("rat", EVENT)
    assert rhx.changes() == []


def test_a_stop_just_before_the_trigger_fails_it(rhx, unwatched):
    with assigned(rat=rhx.address) as outputs:
        rhx.press("Stop")
        with pytest.raises(DeviceError, match="RHX is stopped"):
            outputs.fire("rat", EVENT)


def test_a_trigger_that_rhx_would_ignore_fails(rhx):
    rhx.edit("A-003", PulseOrTrain="PulseTrain", NumberOfStimPulses=256)
    rhx.edit("A-003", PulseTrainPeriodMicroseconds=1000000)
    with assigned(rat=rhx.address) as outputs:
        outputs.fire("rat", EVENT)
        with pytest.raises(DeviceError, match="is not over"):
            outputs.fire("rat", EVENT)
    assert rhx.stimulated == ["A-003"]


def test_an_error_in_bare_text_fails_the_trigger(rhx):
    rhx.refuses = "manualstimtriggerpulse"
    with assigned(rat=rhx.address) as outputs, pytest.raises(DeviceError, match="Unrecognized"):
        outputs.fire("rat", EVENT)


def test_objects_while_rhx_is_gone_and_fires_when_it_is_back(rhx, watchful):
    with assigned(rat=rhx.address) as outputs:
        rhx.press_disconnect()
        objects(outputs, "press Connect")
        rhx.values["Playback"] = True
        rhx.press_connect()
        objects(outputs, "stimulates nothing")
        with rhx.lock:
            rhx.press_disconnect()
            rhx.values["Playback"] = False
            rhx.press_connect()
        wait_until(lambda: outputs.objection("rat") is None)
        outputs.fire("rat", EVENT)
    assert rhx.stimulated == ["A-003"]


def test_nothing_is_sent_to_a_frozen_rhx(rhx, unwatched, monkeypatch):
    with assigned(rat=rhx.address) as outputs:
        monkeypatch.setattr(intan, "TIMEOUT_S", 0.02)
        rhx.hangs = True
        with pytest.raises(DeviceError, match="does not answer"):
            outputs.fire("rat", EVENT)
        assert "does not answer" in outputs.objection("rat")
        rhx.hangs = False
    wait_until(lambda: rhx.commands.status == "Disconnected")
    assert rhx.changes() == []


def test_a_pulse_that_rhx_has_not_read_in_time_is_withdrawn(rhx, unwatched, monkeypatch):
    with assigned(rat=rhx.address) as outputs:
        rhx.hangs_after_answer = True
        fire_into_frozen(outputs, monkeypatch, "does not answer")
        rhx.hangs = False
        outputs.line_of("rat").device._review()
        assert (len(rhx.changes()), rhx.stimulated) == (1, [])
        outputs.fire("rat", EVENT)
    assert rhx.stimulated == ["A-003"]


def test_tells_when_the_withdrawal_came_too_late(rhx, unwatched, monkeypatch, caplog):
    with assigned(rat=rhx.address) as outputs:
        rhx.hangs_after_answer = True
        fire_into_frozen(outputs, monkeypatch, "does not answer")
        with rhx.lock:  # It had taken the pulse from the socket before it froze.
            text = ""
            while not text.endswith("withdrawn;"):
                text += rhx.commands.client.recv(999).decode()
            rhx.obey(text.replace("-", ";-").strip(";").split(";"))
            rhx.hangs = False
        wait_until(lambda: outputs.line_of("rat").device._review() or "and late" in caplog.text)
    assert rhx.stimulated == ["A-003"]


def test_over_a_network_an_unanswered_pulse_ends_the_connection(rhx, unwatched, monkeypatch):
    with assigned(rat=rhx.address) as outputs:
        outputs.line_of("rat").device._rhx._is_local = False
        rhx.hangs_after_answer = True
        fire_into_frozen(outputs, monkeypatch, "cannot fire late")
        assert "press Connect" in outputs.objection("rat")
        rhx.hangs = False
        wait_until(lambda: rhx.commands.status == "Disconnected")
    assert rhx.stimulated == []


def test_fires_at_once_where_a_command_needs_its_semicolon(rhx, monkeypatch):
    monkeypatch.setattr(commands, "GREETING_S", 0.02)
    rhx.needs_semicolon = True
    with assigned(rat=rhx.address) as outputs:
        outputs.fire("rat", EVENT)
        assert rhx.stimulated == ["A-003"]


def test_a_discharge_stimulates_its_own_animal_and_no_other():
    rate_hz, events = 20000, []
    signals = {
        "A-000": simulate(14, rate_hz=rate_hz, seed=1)[:, 0],
        "B-000": simulate(14, [(9, 12)], rate_hz=rate_hz, seed=2)[:, 0],
    }
    with Rhx(rate=str(rate_hz)) as rhx:
        rhx.signal = lambda name, counts: np.round(
            signals[name].take(counts, mode="wrap") / 0.195 + 32768
        )
        rhx.speed = 12
        rhx.give_stimulus("A-003", "F1")
        rhx.give_stimulus("B-003", "F2")
        general = spikewave.Settings(trigger={"max_age_s": 60})
        animals = [
            general.changed(
                subject=name, channels=[channel], trigger={"target": f"{rhx.address}?key={key}"}
            )
            for name, channel, key in (("rat7", "A-000", "F1"), ("rat8", "B-000", "F2"))
        ]
        with spikewave.Pipeline(
            f"{rhx.address}?channels=A-000,B-000",
            general.changed(animals=animals),
            arm=True,
            seconds=13.5,
            sinks=[events.append],
        ) as pipeline:
            pipeline.run()
        assert (rhx.stimulated, rhx.mode) == (["B-003"], "Stop")
    (trigger,), (episode,) = of_type(events, "trigger"), of_type(events, "offset")
    assert (trigger.subject, trigger.action) == ("rat8", "delivered")
    assert 9 < trigger.decided_s < 10
    assert (episode.start_s, episode.end_s) == pytest.approx((9, 12), abs=0.4)
    assert of_type(events, "gap") == []
