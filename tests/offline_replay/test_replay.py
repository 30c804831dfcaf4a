import numpy as np
import pytest

from offline_replay.pacing import paced
from spikewave import Chunk, Engine, InputError, Label, Simulation, replay
from tests.helpers import of_type, whole


def test_pacing_does_not_drift_when_every_sleep_is_late():
    now = [0.0]

    def sleep(seconds):
        now[0] += seconds + 0.003

    rows = np.zeros((10, 1), np.float32)
    chunks = [Chunk(rows, first) for first in (*range(0, 50_000, 10), 90_000)]
    for chunk in filter(None, paced(chunks, 1000, lambda: now[0], sleep)):
        assert 0 <= now[0] - (chunk.first_sample + 10) / 1000 < 0.0031


def test_the_time_limit_is_exact_and_the_summary_adds_up():
    scenes = [Label(10, 12), Label(20, 20.6), Label(30, 36), Label(45, 49), Label(70, 75)]
    animal, events = Simulation(80, scenes=scenes), []
    summary = replay(animal, Engine(animal.info), [events.append], seconds=60)
    (found,) = summary.subjects
    assert (summary.signal_s, found.count, found.retracted, found.per_hour) == (60, 3, 1, 180)
    assert (found.shortest_s, found.median_s, found.longest_s) == pytest.approx((2, 4, 6), abs=0.1)
    assert found.time_in_discharge_s == sum(e.duration_s for e in of_type(events, "offset"))
    assert found.share_in_discharge == pytest.approx(0.2, abs=0.005)


def test_the_simulator_is_seeded_and_independent_of_how_it_is_read():
    samples = whole(Simulation(200, seed=3))
    pieces = [chunk.samples for chunk in Simulation(200, seed=3).chunks(777)]
    assert np.array_equal(samples, np.concatenate(pieces))
    assert not np.array_equal(samples, whole(Simulation(200, seed=4)))


def test_the_simulator_plays_every_behaviour():
    names = {label.label for label in Simulation(1200).labels}
    assert names == {"swd", "sleep", "theta", "chewing", "movement"}
    with pytest.raises(InputError, match="scene 'dance'"):
        Simulation(scenes=[Label(1, 2, "dance")])
