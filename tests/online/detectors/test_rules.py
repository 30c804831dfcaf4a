"""What only the rules do, on simulated data."""

import numpy as np

from tests import helpers
from tests.helpers import simulate, types

EPISODE = ["onset", "confirmed", "offset"]


def detect(samples, rate_hz=1000.0, swd=None, **settings):
    return helpers.detect(samples, rate_hz, swd={"method": "rules"} | (swd or {}), **settings)


def test_sharpness_without_rhythm_is_never_confirmed_and_the_baseline_recovers():
    samples = simulate(200, [(185, 190)], rate_hz=128)
    samples[30 * 128 :] *= 6
    events = detect(samples, 128)
    assert types(events) == ["onset", "retracted", *EPISODE]
    assert events[1].reason == "no_rhythm"


def test_the_muscle_veto_is_what_stops_a_train_of_clicks():
    samples = simulate(20)
    for width in range(3):
        samples[10_000 + width : 15_000 : 125] += 1000
    assert detect(samples) == []
    assert types(detect(samples, swd={"muscle_ratio": 100})) == EPISODE


def test_a_lone_channel_of_many_needs_more_evidence_but_is_still_found():
    samples = np.hstack([simulate(16, [(10, 13)]), simulate(16, n_channels=3, seed=1)])
    alone, lone = detect(samples[:, :1]), detect(samples)
    assert types(lone) == EPISODE
    assert 0 < lone[0].decided_s - alone[0].decided_s < 0.2
    assert detect(samples, per_channel=True)[0].decided_s == alone[0].decided_s
