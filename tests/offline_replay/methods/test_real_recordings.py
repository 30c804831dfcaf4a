"""The published methods on real EEG. These recordings were also used to set their open choices."""

import pytest

import spikewave
from tests.helpers import NEGATIVES, of_type, offsets


def run(recordings, name, engine=spikewave.ExactEngine, preset="balanced", **settings):
    events, settings = [], spikewave.Settings.from_preset(preset, **settings)
    with spikewave.open_recording(recordings / f"{name}.edf") as recording:
        spikewave.replay(recording, engine(recording.info, settings), [events.append])
    return events


def covered(events, label):
    overlaps = (min(label.end_s, e.end_s) - max(label.start_s, e.start_s) for e in events)
    return sum(max(0, overlap) for overlap in overlaps) / (label.end_s - label.start_s)


@pytest.mark.parametrize(("engine", "most"), [(spikewave.ExactEngine, 2), (spikewave.Engine, 3)])
def test_spike_count(recordings, engine, most):
    events = run(recordings, "gaers", engine, detectors=["spike-count"])
    overlap = spikewave.score(events, recordings / "gaers.labels.csv").time_based
    assert min(overlap.sensitivity, overlap.ppv) >= 0.88
    false = [
        offsets(run(recordings, name, engine, detectors=["spike-count"])) for name in NEGATIVES
    ]
    assert sum(map(len, false)) <= most


@pytest.mark.parametrize("engine", [spikewave.ExactEngine, spikewave.Engine])
@pytest.mark.parametrize("baseline", [(0, 90), None])
def test_convulsive(recordings, engine, baseline):
    events = run(recordings, "kainate", engine, "convulsive", baseline=baseline)
    labels = spikewave.read_labels(recordings / "kainate.labels.csv")
    onsets_s = {event.id: event.decided_s for event in of_type(events, "onset")}
    for label, seizure in zip(labels, offsets(events), strict=True):
        assert covered([seizure], label) >= 0.8
        assert abs(onsets_s[seizure.id] - label.start_s) <= 5


@pytest.mark.parametrize("engine", [spikewave.ExactEngine, spikewave.Engine])
def test_ridge(recordings, engine):
    for name in ("sleep_a", "sleep_b", "hippocampal_theta", "wake_theta", "entorhinal"):
        assert offsets(run(recordings, name, engine, detectors=["ridge"]), "discharge") == []
    events = run(recordings, "gaers", engine, detectors=["ridge"])
    discharges = offsets(events, "discharge")
    assert sum(event.duration_s for event in discharges) < 0.1 * events[-1].decided_s
    labels = spikewave.read_labels(recordings / "gaers.labels.csv")
    assert [covered(discharges, each) > 0.5 for each in labels if each.label == "swd"] == [True] * 7
