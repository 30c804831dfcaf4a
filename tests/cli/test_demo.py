"""The demo, and the simulated animal behind it."""

import argparse
import itertools
import sys

import numpy as np
import pytest

import spikewave
from spikewave import Label, ResponsiveSimulation, Simulation
from spikewave.cli import detection
from tests.helpers import call, of_type, offsets

TARGET = "serial:/no/such/port"


@pytest.fixture
def asked(monkeypatch):
    """What the demo asks of the live path, which is not started."""
    found = argparse.Namespace()

    def detect_live(address, settings, calibration, options, **shown):
        vars(found).update(vars(options), settings=settings)

    monkeypatch.setattr(detection, "detect_live", detect_live)
    monkeypatch.setattr(spikewave.Monitor, "can_browse", lambda: False)
    return found


@pytest.mark.parametrize(
    ("options", "has_terminal", "has_browser", "seconds"),
    [
        ("", True, False, None),
        ("", False, True, None),
        ("", False, False, 60),
        ("--no-browser", False, True, 60),
        ("--seconds 7", True, True, 7),
        (f"--trigger {TARGET} --arm", True, True, 60),
    ],
)
def test_it_goes_on_only_while_somebody_watches(
    asked, capsys, monkeypatch, options, has_terminal, has_browser, seconds
):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: has_terminal)
    monkeypatch.setattr(spikewave.Monitor, "can_browse", lambda: has_browser)
    messages = call(capsys, f"demo {options}")[1]
    assert asked.seconds == seconds
    assert ("until Ctrl-C" in messages) == (seconds is None)


@pytest.mark.parametrize(
    ("options", "text", "trigger"),
    [
        (f"--trigger {TARGET}", "", TARGET),
        ("", f"[trigger]\ntarget = '{TARGET}'", None),
        ("", f"[[animals]]\nsubject = 'a'\nchannels = [1]\ntrigger.target = '{TARGET}'", None),
        ("--per-channel", "", None),
    ],
)
def test_it_arms_no_device(asked, capsys, here, options, text, trigger):
    (here / "rig.toml").write_text(text)
    call(capsys, f"demo --config rig.toml {options}")
    assert (asked.arm, asked.trigger) == (False, trigger)
    assert asked.settings.trigger.sham_fraction == 0


def test_a_sham_runs_its_course_and_a_stimulus_stops_the_next_discharge(asked, capsys):
    call(capsys, "demo")
    events, loop = [], {"trigger": asked.trigger, "arm": asked.arm, "seconds": asked.seconds}
    animal = asked.trigger.__self__
    with spikewave.Pipeline(animal, asked.settings, sinks=[events.append], **loop) as pipeline:
        pipeline.run()
    assert [e.action for e in of_type(events, "trigger")] == ["sham", "delivered", "delivered"]
    assert [e.duration_s for e in offsets(events)] == pytest.approx([6.5, 1.1, 1.1], abs=0.3)


def test_read_shows_every_stimulus_as_the_chunks_did():
    scenes = [Label(2, 6), Label(8, 12)]
    animal, sent = ResponsiveSimulation(14, stimulus_s=0.5, scenes=scenes), []
    for chunk in animal.chunks(70):
        sent.append(chunk.samples)
        if chunk.first_sample + 70 in (2800, 4200, 9100):
            animal.stimulate()
    sent = np.concatenate(sent)
    np.testing.assert_array_equal(animal.read(0, 14), sent)
    np.testing.assert_array_equal(animal.read(3.1, 9.3, [1]), sent[3100:9300, [1]])
    calm, unstimulated = (Simulation(14, scenes=each).read(0, 14) for each in ((), scenes))
    np.testing.assert_array_equal(sent[:2800], unstimulated[:2800])
    for start, stop in ((3300, 4200), (4700, 8000), (9600, 14_000)):
        np.testing.assert_array_equal(sent[start:stop], calm[start:stop])
    assert (sent - calm)[4200:4700].max() == pytest.approx(1500, abs=1)


def test_an_endless_animal_has_discharges_next_year_and_keeps_few_stimuli():
    animal, year_s = ResponsiveSimulation(None), 365 * 86_400
    assert len(animal.labels) < 400
    np.testing.assert_array_equal(animal.read(0, 30), Simulation(60).read(0, 30))
    sent = [chunk.samples for chunk in itertools.islice(animal.chunks(70), 300)]
    np.testing.assert_array_equal(np.concatenate(sent), animal.read(0, 21))
    now, later = (animal.read(start_s, start_s + 14) for start_s in (0, year_s))
    assert later[10_000:].min() < -400 < later[:10_000].min()
    assert not np.array_equal(now, later)
    for _ in range(10_005):
        animal.stimulate()
    assert len(animal.stimuli_s) == 10_000
    with pytest.raises(spikewave.InputError, match="must end by 3600 s"):
        Simulation(None, scenes=[Label(3590, 3610)])
