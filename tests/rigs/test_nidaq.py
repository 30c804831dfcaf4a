import inspect
import threading
import time

import numpy as np
import pytest
from nidaqmx._library_interpreter import LibraryInterpreter
from nidaqmx.error_codes import DAQmxErrors as Code

import spikewave
from online.triggers.devices import TriggerOutputs
from spikewave import DeviceError, InputError, TriggerEvent, open_source
from stream.errors import Unreachable
from tests.helpers import (
    call,
    detect,
    episodes,
    has_state,
    is_chunk,
    of_type,
    read_until,
    simulate,
    wait_until,
)
from tests.rigs.fake_nidaq import FakeDriver

EVENT = TriggerEvent(subject="rat", decided_s=1.0, action="delivered", cause="onset")
VOLTS = np.random.default_rng(1).uniform(-1, 1, (50, 8))
BOTH_KINDS = pytest.mark.parametrize("output", ["ctr0", "port0/line3"])


@pytest.fixture
def driver(monkeypatch):
    monkeypatch.setattr("stream.rigs.source.RETRY_S", 0.01)
    monkeypatch.setattr("online.triggers.devices.nidaq.CHECK_EVERY_S", 0.02)
    monkeypatch.setattr("online.triggers.devices.pulses.RETRY_S", 0.02)
    for module in ("nidaq", "pulses"):  # A loaded machine must not look like a board that hangs.
        monkeypatch.setattr(f"online.triggers.devices.{module}.TIMEOUT_S", 30)
        monkeypatch.setattr(f"online.triggers.devices.{module}.PATIENT_S", 30)
    yield (fake := FakeDriver().install(monkeypatch))
    assert fake.tasks == []


def trigger(output):
    outputs = TriggerOutputs()
    outputs.assign({"rat": f"nidaq:Dev1/{output}"})
    return outputs


def fire_when_ready(outputs):
    def fires():
        try:
            outputs.fire("rat", EVENT)
        except DeviceError:
            return False
        return True

    wait_until(fires)


def pulses(output, count=1):
    return [(output, 1), (output, 0)] * count


def test_the_fake_has_the_signatures_of_the_real_driver():
    own = {"install", "acquire", "unplug"}
    methods = [name for name, value in vars(FakeDriver).items() if inspect.isfunction(value)]
    imitated = [name for name in methods if name not in own and name[0] != "_"]
    assert len(imitated) > 20
    for name in imitated:
        real, fake = (inspect.signature(getattr(c, name)) for c in (LibraryInterpreter, FakeDriver))
        assert list(fake.parameters) == list(real.parameters), name


def test_a_missing_driver_is_refused_at_once_with_its_remedy(monkeypatch):
    from nidaqmx import _lib

    def absent(_):
        raise _lib.DaqNotFoundError(_lib._DAQ_NOT_FOUND_MESSAGE)

    monkeypatch.setattr(_lib.DaqLibImporter, "_import_lib", absent)
    for open_it in (lambda: open_source("nidaq:Dev1/ai0?gain=1"), lambda: trigger("ctr0")):
        with pytest.raises(InputError, match="nidaqmx installdriver") as refusal:
            open_it()
        assert not isinstance(refusal.value, Unreachable)


def test_each_input_is_divided_by_its_own_gain(driver, caplog):
    address = "nidaq:dev1/ai5,dev1/ai1:0?gain=1000,200,0.5&range=2&terminal=RSE&names=a,b,c"
    with open_source(address) as source:
        assert source.info == spikewave.StreamInfo(1000, ["a", "b", "c"], ["uV"] * 3)
        (task,) = driver.tasks
        assert (task.settings["terminal"], task.settings["range"]) == ("RSE", (-2, 2))
        chunks = []
        for piece in np.split(VOLTS, [1, 20]):
            assert not is_chunk(source.read(0.0))  # A time-out loses nothing.
            driver.acquire(piece)
            chunks.append(read_until(source, is_chunk)[-1])
    assert [chunk.first_sample for chunk in chunks] == [0, 1, 20]
    samples = np.concatenate([chunk.samples for chunk in chunks])
    np.testing.assert_allclose(samples, VOLTS[:, [5, 1, 0]] * [1e3, 5e3, 2e6], rtol=1e-6)
    assert caplog.text == ""


def test_what_the_board_really_does_is_used_and_told(driver, caplog):
    driver.is_simulated = True
    with open_source("nidaq:Dev1/ai0:1?gain=10&rate=3000") as source:
        assert source.info == spikewave.StreamInfo(20e6 / 6666, ["ai0", "ai1"])
    for words in ("It samples at 3000.3 Hz", "terminal=diff, its own default", "is simulated"):
        assert words in caplog.text


@pytest.mark.parametrize(
    ("place", "words"),
    [
        ("Dev1/ai0", "needs the amplifier's gain"),
        ("Dev1/ai0?gain=0", "gain is '0'"),
        ("Dev1/ai0?gain=nan", "gain is 'nan'"),
        ("Dev1/ai0?gain=x10", "gain is 'x10'"),
        ("Dev1/ai0:2?gain=10,20", "each of the 3 inputs"),
        ("Dev1?gain=1", "does not name analogue inputs"),
        ("Dev1/ai0,Other/ai1?gain=1", "of one board"),
        ("Dev1/ai0:2,ai1?gain=1", "an input twice"),
        ("Dev1/ai0:1?gain=1&names=a", "one name for each"),
        ("Dev1/ai0?gain=1&terminal=differ", "Did you mean 'diff'"),
        ("Dev1/ai0?gain=1&rate=50", "detection needs 90"),
        ("Dev1/ai7:8?gain=1", r"Dev1 refuses: It is PHYSICAL_CHAN_DOES_NOT_EXIST \(.* -200170\)"),
        ("Dev1/ai0?gain=1&range=50", "against the board's specifications"),
    ],
)
def test_a_source_that_can_never_work_is_not_waited_for(driver, place, words):
    with pytest.raises(InputError, match=words) as refusal:
        open_source(f"nidaq:{place}", wait_s=0)
    assert not isinstance(refusal.value, Unreachable)


@pytest.mark.parametrize(
    "open_it", [lambda: open_source("nidaq:Dev1/ai0?gain=1", wait_s=0), lambda: trigger("ctr0")]
)
def test_a_board_that_is_absent_or_in_use_may_come_later(driver, open_it):
    driver.unplug()
    with pytest.raises(Unreachable, match=r"no board Dev1\. It finds: Other"):
        open_it()
    driver.is_plugged = True
    with open_it(), pytest.raises(Unreachable, match="close other programs"):
        open_it()


@pytest.mark.parametrize(("fault", "words"), [("overrun", "ran over"), ("cable", "-88709")])
def test_an_overrun_or_a_pulled_cable_is_a_gap_of_its_real_length(driver, fault, words):
    with open_source("nidaq:Dev1/ai0?gain=1e6") as source:
        driver.acquire(VOLTS)
        before = read_until(source, is_chunk)[-1]
        if fault == "overrun":
            driver.acquire(np.zeros((10_001, 1)))
        else:
            driver.unplug()
        assert words in read_until(source, has_state("lost"))[-1].message
        time.sleep(0.2)
        assert fault == "overrun" or source.read(0.01) is None
        # Settings that have worked are not given up for one strange error.
        driver.is_plugged, driver.faults["start_task"] = True, Code.INVALID_ATTRIBUTE_VALUE
        wait_until(lambda: source.read(0.01) is None and driver.tasks)
        driver.acquire(VOLTS[:10])
        resumed, after = read_until(source, is_chunk)
    assert resumed.state == "resumed"
    np.testing.assert_allclose(after.samples, VOLTS[:10, :1], rtol=1e-6)
    missed = after.first_sample - 50
    assert 190 <= missed <= 1000 * (after.arrived_at - before.arrived_at)


def test_one_board_records_a_discharge_and_stimulates_it(driver):
    microvolts = simulate(20, [(14, 18)], rate_hz=500)
    address, events = "nidaq:Dev1/ai0?gain=2000&rate=500", []
    settings = spikewave.Settings(trigger={"max_age_s": 60})
    loop = {"trigger": "nidaq:Dev1/ctr1", "arm": True, "sinks": [events.append], "seconds": 20}
    with open_source(address) as source, spikewave.Pipeline(source, settings, **loop) as pipeline:
        driver.tasks[0].settings["buffer"] = len(microvolts)
        driver.acquire(microvolts.astype(float) * 2000 / 1e6)
        pipeline.run()
    found, expected = (episodes(each) for each in (events, detect(microvolts, 500)))
    assert [e["type"] for e in found] == ["onset", "confirmed", "offset"]
    assert [e["decided_s"] for e in found] == [e["decided_s"] for e in expected]
    assert [event.action for event in of_type(events, "trigger")] == ["delivered"]
    assert driver.edges == pulses("ctr1")


def test_a_counter_is_prepared_without_firing_and_times_one_short_pulse(driver, caplog):
    with trigger("CTR1?pulse_ms=25") as outputs:
        device, line = outputs.line_of("rat")
        assert device.describe(line) == (
            "ctr1 gives a pulse of 25 ms, on /Dev1/PFI13, timed by the board"
        )
        assert (device.busy_s(line), outputs.objection("rat")) == (0.025, None)
        (task,) = driver.tasks
        assert task.state == "committed"
        assert task.settings == {"delay_s": 1e-4, "high_s": 0.025, "pulses": 1}
    assert (driver.edges, caplog.text) == ([], "")


def test_a_digital_line_comes_with_a_warning_and_is_low_at_both_ends(driver, caplog, monkeypatch):
    monkeypatch.setattr("online.triggers.devices.nidaq.CHECK_EVERY_S", 600)
    driver.levels["port0/line3"] = 1
    with trigger("port0/line3"):
        assert driver.edges == [("port0/line3", 0)]
        driver.levels["port0/line3"] = 1
    assert driver.edges == [("port0/line3", 0)] * 2
    assert "the line stays high" in caplog.text


@BOTH_KINDS
def test_each_trigger_is_one_pulse(driver, output):
    with trigger(output) as outputs:
        for count in (1, 2, 3):
            outputs.fire("rat", EVENT)
            wait_until(lambda count=count: driver.edges == pulses(output, count))


@BOTH_KINDS
def test_a_long_pulse_is_not_restarted_and_ends_on_closing(driver, output):
    with trigger(f"{output}?pulse_ms=60000") as outputs:
        outputs.fire("rat", EVENT)
        with pytest.raises(DeviceError, match="still on"):
            outputs.fire("rat", EVENT)
        time.sleep(0.1)  # The checks of the board leave it on.
        assert driver.edges == [(output, 1)]
        device = outputs.line_of("rat").device
    device.close()
    assert driver.edges == pulses(output)


@BOTH_KINDS
def test_an_unplugged_board_objects_and_comes_back_without_a_pulse(driver, output):
    with trigger(output) as outputs:
        driver.unplug()
        with pytest.raises(DeviceError, match="Dev1"):
            outputs.fire("rat", EVENT)
        wait_until(lambda: "Dev1 is gone" in str(outputs.objection("rat")))
        driver.is_plugged = True
        wait_until(lambda: outputs.objection("rat") is None)
        assert driver.edges == []
        fire_when_ready(outputs)
    assert driver.edges == pulses(output)


@BOTH_KINDS
def test_a_board_that_came_back_unseen_is_set_up_before_it_is_needed(driver, output):
    with trigger(output):
        driver.tasks[0].state = "void"
        wait_until(lambda: any(task.state in ("committed", "running") for task in driver.tasks))
    assert driver.edges == []


def test_a_line_that_fails_to_go_low_is_tried_again(driver):
    with trigger("port0/line3?pulse_ms=60000") as outputs:
        outputs.fire("rat", EVENT)
        driver.faults["write_digital_lines"] = Code.PAL_TRANSFER_ABORTED
    assert driver.edges == pulses("port0/line3")


def test_a_line_that_cannot_be_set_low_is_told(driver, caplog):
    with trigger("port0/line3?pulse_ms=60000") as outputs:
        outputs.fire("rat", EVENT)
        driver.unplug()
    assert "port0/line3 of Dev1 may still be on" in caplog.text


@pytest.mark.parametrize(
    ("output", "check"), [("ctr0", "is_task_done"), ("port0/line3", "write_digital_lines")]
)
def test_a_trigger_behind_a_driver_that_hangs_never_goes_out(driver, monkeypatch, output, check):
    with trigger(output) as outputs:
        driver.stuck_in = check
        assert driver.is_stuck.wait(60)
        with monkeypatch.context() as hurried:
            hurried.setattr("online.triggers.devices.nidaq.TIMEOUT_S", 0.05)
            with pytest.raises(DeviceError, match="does not answer"):
                outputs.fire("rat", EVENT)
        assert outputs.objection("rat") == "Dev1 does not answer"
        driver.let_go.set()
        wait_until(lambda: outputs.objection("rat") is None)
    assert driver.edges == []


def test_a_pulse_that_the_driver_starts_late_is_failed_and_cut_short(driver, monkeypatch):
    with trigger("ctr0?pulse_ms=60000") as outputs:
        driver.stuck_in = "start_task"
        monkeypatch.setattr("online.triggers.devices.nidaq.TIMEOUT_S", 1.0)
        with pytest.raises(DeviceError, match="does not answer"):
            outputs.fire("rat", EVENT)
        driver.let_go.set()
        wait_until(lambda: driver.edges == pulses("ctr0"))


def test_closing_leaves_no_thread(driver):
    before = set(threading.enumerate())
    trigger("ctr0").close()
    wait_until(lambda: set(threading.enumerate()) <= before)


@pytest.mark.parametrize(
    ("first", "second", "words"),
    [
        ("Dev1/ctr0", "/dev1/CTR00", "a, b would all be stimulated through ctr0"),
        ("Dev1/ctr0", "Dev1/ctr0?pulse_ms=20", "differ in pulse_ms"),
        ("Dev1/ctr0", "Dev1/port0", "does not name one output"),
        ("Dev1/ctr0", "Dev1/port0/line0:3", "does not name one output"),
        ("Dev1/ctr0", "Dev1/ctr1?pulse_ms=0", "pulse_ms is '0'"),
        ("Dev1/ctr0", "Dev1/port4/line0", "Check that it has this line"),
    ],
)
def test_targets_that_could_stimulate_the_wrong_animal_are_refused(driver, first, second, words):
    with TriggerOutputs() as outputs, pytest.raises(InputError, match=words):
        outputs.assign({"a": f"nidaq:{first}", "b": f"nidaq:{second}"})
    assert driver.edges == []


def test_animals_have_their_own_outputs_of_one_board(driver):
    with TriggerOutputs() as outputs:
        outputs.assign({"a": "nidaq:Dev1/ctr0", "b": "nidaq:Dev1/ctr1"})
        outputs.fire("b", EVENT)
    assert driver.edges == pulses("ctr1")


def test_a_board_without_counters_is_pointed_to_its_lines(driver, capsys):
    driver.has_counters = False
    assert "give a digital line" in call(capsys, "pulse nidaq:Dev1/ctr0 --arm", 2)[1]
