"""The artefact guard and the check for a dead cable, mostly on real signal."""

import numpy as np
import pytest

import spikewave
from spikewave import Rig, Settings, StreamInfo
from tests.helpers import MORE_NEGATIVES, NEGATIVES, detect, episodes, of_type, simulate, whole

DETECTORS = {
    "network": Settings(),
    "rules": Settings(swd={"method": "rules"}),
    "spike-count": Settings(detectors=["spike-count"]),
    "line-length": Settings(detectors=["line-length"]),
    "convulsive": Settings.from_preset("convulsive"),
}


def read(folder, name, start_s=0, end_s=None):
    with spikewave.open_recording(folder / f"{name}.edf", channels=[1], unit="uV") as recording:
        rate_hz = recording.info.rate_hz
        return whole(recording)[
            round(start_s * rate_hz) : end_s and round(end_s * rate_hz)
        ], rate_hz


def healthy(folder, name, start_s):
    """Return two minutes of 60 uV, their times, and the rate."""
    samples, rate_hz = read(folder, name, start_s, start_s + 120)
    times_s = np.arange(len(samples))[:, None] / rate_hz
    return (samples - samples.mean()) / samples.std() * 60, times_s, rate_hz


def run(samples, rate_hz, settings, **policy):
    rig = Rig(StreamInfo(rate_hz, ["a"]), settings.changed(trigger=policy))
    rig.arm()
    return rig.process(samples) + rig.finish()


def fired(events):
    return [e.decided_s for e in of_type(events, "trigger") if e.action == "delivered"]


@pytest.mark.parametrize("name", DETECTORS)
@pytest.mark.unmeasured
def test_chewing_triggers_nothing(recordings, name):
    samples, rate_hz = read(recordings, "chewing", 400)
    events = run(samples, rate_hz, DETECTORS[name])
    assert fired(events) == []
    assert episodes(events) == episodes(run(samples, rate_hz, DETECTORS[name], on="never"))
    assert len(of_type(events, "trigger")) == len(of_type(events, "onset"))


@pytest.mark.parametrize("gain", [2, 3, 10])
@pytest.mark.parametrize(
    ("animal", "start_s"), [("chewing", 300), ("sleep_b", 1500), ("wake_theta", 100)]
)
@pytest.mark.unmeasured
def test_a_raised_gain_triggers_nothing(recordings, animal, start_s, gain):
    samples, times_s, rate_hz = healthy(recordings, animal, start_s)
    samples = np.where(times_s > 60, gain * samples, samples)
    assert {name: fired(run(samples, rate_hz, own)) for name, own in DETECTORS.items()} == {
        name: [] for name in DETECTORS
    }
    assert gain < 3 or fired(run(samples, rate_hz, DETECTORS["line-length"], artefact_guard=False))


@pytest.mark.parametrize(("hum_hz", "size"), [(49.95, 9000), (60.03, 20_000), (50.0, 0)])
@pytest.mark.parametrize("animal", ["wake_theta", "hippocampal_theta"])
@pytest.mark.unmeasured
def test_a_cable_that_comes_off_and_on_again_triggers_nothing(recordings, animal, hum_hz, size):
    samples, times_s, rate_hz = healthy(recordings, animal, 0)
    hum = np.clip(size * np.sin(2 * np.pi * hum_hz * times_s), -5000, 5000)
    hum += np.random.default_rng(1).normal(0, 4, hum.shape)
    samples = np.where((times_s > 50) & (times_s < 80), hum, samples)
    assert {name: fired(run(samples, rate_hz, own)) for name, own in DETECTORS.items()} == {
        name: [] for name in DETECTORS
    }


@pytest.mark.parametrize(
    ("animal", "name", "most_delay_s"),
    [
        ("gaers", "network", 0.5),
        ("gaers", "rules", 0.5),
        ("gaers", "spike-count", 0),
        ("wagrij", "network", 0),
        ("scn8a", "network", 0),
        ("r43q", "network", 0),
        ("kainate", "convulsive", 0.1),
        ("kainate", "line-length", 0.1),
    ],
)
@pytest.mark.unmeasured
def test_real_discharges_and_seizures_keep_their_triggers(recordings, animal, name, most_delay_s):
    samples, rate_hz = read(recordings, animal)
    guarded, bare = (
        fired(run(samples, rate_hz, DETECTORS[name], artefact_guard=on)) for on in (True, False)
    )
    delays_s = []
    for label in spikewave.read_labels(recordings / f"{animal}.labels.csv"):
        found = [[t for t in own if label.start_s <= t <= label.end_s] for own in (guarded, bare)]
        if label.label != "ignore" and found[1]:
            delays_s.append(min(found[0], default=np.inf) - found[1][0])
    assert max(delays_s) <= most_delay_s
    assert np.median(delays_s) == 0


def test_without_a_unit_a_seizure_must_last_to_trigger(recordings):
    samples, rate_hz = read(recordings, "kainate")
    rig = Rig(StreamInfo(rate_hz, ["a"], [""]), DETECTORS["convulsive"])
    rig.arm()
    times_s = fired(rig.process(samples))
    labels = spikewave.read_labels(recordings / "kainate.labels.csv")
    seizures = [each for each in labels if each.label != "ignore"]
    assert [any(x.start_s < t < x.end_s for t in times_s) for x in seizures] == [True] * 3


@pytest.mark.parametrize("rate_hz", [200, 1000])
@pytest.mark.parametrize(
    ("hum", "noise", "state"), [(800, 2, "hum"), (50, 5, "hum"), (0, 2, "noise"), (0, 15, "noise")]
)
def test_a_dead_cable_is_bad_signal_within_15_s_and_names_the_animal(rate_hz, hum, noise, state):
    samples = simulate(90, rate_hz=rate_hz, n_channels=2)
    times_s = np.arange(30 * rate_hz) / rate_hz
    dead = hum * np.sin(2 * np.pi * 60.02 * times_s)
    samples[40 * rate_hz : 70 * rate_hz, 1] = dead + np.random.default_rng(0).normal(
        0, noise, len(dead)
    )
    bad, good = of_type(detect(samples, rate_hz, per_channel=True), "quality")
    assert (bad.subject, bad.state, good.state) == ("c1", state, "good")
    assert 40 < bad.decided_s <= 55
    assert 70 < good.decided_s <= 76


def test_a_cable_that_is_dead_from_the_start_is_told_to_an_armed_run():
    events = run(np.random.default_rng(0).normal(0, 3, (5000, 1)), 250, Settings())
    assert [e.state for e in of_type(events, "quality")] == ["noise"]
    assert {"reason": "bad_channel"} in [e.details for e in of_type(events, "status")]


@pytest.mark.parametrize("name", [*NEGATIVES, *MORE_NEGATIVES, "gaers", "kainate"])
def test_real_signal_is_never_taken_for_a_dead_cable(recordings, name):
    states = {e.state for e in of_type(detect(*read(recordings, name)), "quality")}
    assert not states & {"noise", "hum"}
