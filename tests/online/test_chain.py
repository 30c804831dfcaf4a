import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import spikewave
from online.chain import Selection
from tests.helpers import of_type, simulate

RATE_HZ, WIDTH = 250.0, 6
INFO = spikewave.StreamInfo(RATE_HZ, [f"EEG{c}" for c in range(WIDTH)])
TABLES = (
    {},
    {"trigger": {"blank_s": 0.5, "refractory_s": 1.0}},
    {"trigger": {"on": "confirmed", "sham_fraction": 0.5, "seed": 1}},
    {"trigger": {"artefact_guard": False}},
    {"preset": "certain"},
)


def rack(*animals):
    tables = [{"name": f"rat{n}", **each} for n, each in enumerate(animals)]
    return spikewave.Rig(INFO, spikewave.Settings(animals=tables), trigger=str)


def outcome(animals, samples):
    rig = rack(*animals)
    rig.arm()
    events = rig.process(spikewave.Chunk(samples[:5500], 0))
    events += rig.process(spikewave.Chunk(samples[5600:], 5600))
    states = [(each.subject, each.state, round(each.amplitude, 6)) for each in rig.states()]
    return rig.evidence().tobytes(), states, rig.calibration(), events + rig.finish()


@settings(max_examples=8)
@given(st.permutations(range(1, WIDTH + 1)), st.lists(st.sampled_from(TABLES), min_size=3))
def test_animals_that_share_a_chain_get_the_events_of_a_chain_each(order, tables):
    samples = simulate(35, [(12, 16), (20, 25), (31, 35)], rate_hz=RATE_HZ, n_channels=WIDTH)
    samples[:, 2] = np.roll(samples[:, 2], 100)
    samples[3500:4500, [1, 4]] = 0
    channels = order[:1], order[1:4], order[4:]
    animals = [{"channels": own, **table} for own, table in zip(channels, tables, strict=False)]
    shared = outcome(animals, samples)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Selection, "may_join", lambda self, others: False)
        assert outcome(animals, samples) == shared
    assert {event.subject for event in of_type(shared[-1], "trigger")} == {"rat0", "rat1", "rat2"}


@pytest.mark.parametrize(
    ("both", "second", "chains"),
    [
        ({}, {}, 1),
        ({}, {"trigger": {"refractory_s": 9.0}}, 1),
        ({}, {"channels": [1, 2]}, 2),
        ({}, {"mains_hz": [50]}, 2),
        ({}, {"preset": "early"}, 2),
        ({"swd": {"method": "rules"}}, {}, 2),
        ({"detectors": ["swd", "line-length"]}, {}, 2),
    ],
)
def test_only_animals_that_are_searched_alike_share_a_chain(both, second, chains):
    first = {"channels": [1], **both}
    assert len(rack(first, first | {"channels": [2]} | second).chains) == chains
