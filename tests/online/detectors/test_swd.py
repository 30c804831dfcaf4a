"""The mechanics that both methods of `swd` share, on simulated data."""

import numpy as np
import pytest
from scipy import signal

from spikewave import Settings
from tests import helpers
from tests.helpers import of_type, simulate, types

EPISODE = ["onset", "confirmed", "offset"]


@pytest.fixture(params=["network", "rules"])
def method(request):
    return request.param


@pytest.fixture
def detect(method):
    def with_method(samples, rate_hz=1000.0, preset="balanced"):
        swd = Settings.from_preset(preset, swd={"method": method}).swd
        return helpers.detect(samples, rate_hz, swd=swd)

    return with_method


def bounds(events):
    return np.array([(event.start_s, event.end_s) for event in of_type(events, "offset")])


@pytest.mark.parametrize("rate_hz", [90, 128, 250, 499, 1000, 3051.76, 30_000])
def test_a_discharge_at_any_rate(detect, rate_hz):
    onset, confirmed, offset = detect(simulate(16, [(9, 13)], rate_hz=rate_hz), rate_hz)
    assert 9 < onset.decided_s < 9.5
    assert 10 <= confirmed.decided_s < 10.5
    assert (offset.start_s, offset.end_s) == pytest.approx((9, 13), abs=0.08)


def test_the_offset_measures_the_discharge(detect):
    samples = simulate(20) / 4
    t = np.arange(len(samples)) / 1000
    for spike_s in 10 + np.arange(25) / 8:
        samples[:, 0] -= 500 * np.exp(-0.5 * ((t - spike_s) / 0.008) ** 2)
    offset = detect(samples)[-1]
    assert (offset.start_s, offset.end_s) == pytest.approx((10, 13), abs=0.02)
    assert (offset.spike_count, offset.frequency_hz) == (25, pytest.approx(8, abs=0.1))
    assert offset.amplitude == pytest.approx(500, rel=0.1)


@pytest.mark.parametrize(("length_s", "steps"), [(0.8, ["onset", "retracted"]), (1.3, EPISODE)])
def test_the_minimum_duration(detect, length_s, steps):
    assert types(detect(simulate(15, [(10, 10 + length_s)]))) == steps


@pytest.mark.parametrize(("pause_s", "count"), [(0.6, 1), (1.5, 2)])
def test_a_pause_splits_a_discharge_only_beyond_the_end_gap(detect, pause_s, count):
    assert types(detect(simulate(22, [(10, 13), (13 + pause_s, 18)]))) == EPISODE * count


@pytest.mark.parametrize("scene", ["sleep", "theta", "chewing"])
@pytest.mark.parametrize("rate_hz", [250, 1000])
def test_normal_behaviour_raises_no_onset(detect, scene, rate_hz):
    assert (
        detect(simulate(120, [(20, 60, scene), (80, 110, scene)], rate_hz=rate_hz), rate_hz) == []
    )


@pytest.mark.parametrize("value", [0, np.nan, np.inf, "held"])
def test_a_dropout_is_reported_and_teaches_the_baseline_nothing(detect, value):
    samples = simulate(90, [(80, 84)]) + 5000
    samples[12_000:72_000] = samples[12_000] if value == "held" else value
    events = detect(samples)
    assert types(events) == ["quality", "quality", *EPISODE]
    fault = "railed" if value == 0 else "flat"  # Zero lies beyond all else that this channel saw.
    assert [(e.state, round(e.start_s)) for e in events[:2]] == [(fault, 12), ("good", 72)]


def test_a_dropout_closes_the_episode_on_its_channel_only(detect):
    samples = simulate(25, [(10, 18)], n_channels=2)
    samples[13_000:, 0] = np.nan
    assert detect(samples[:, :1])[-1].reason == "bad_signal"
    assert bounds(detect(samples)) == pytest.approx(np.array([(10, 18)]), abs=0.1)


def test_flat_input_gives_no_episode(detect):
    assert types(detect(np.zeros((20_000, 1)))) == ["quality"]


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("scenes", "missed"),
    [
        pytest.param([(start, start + 8) for start in range(12, 280, 20)], 0, id="40% of the time"),
        pytest.param([(0, 10), (14, 20), (26, 32)], 1, id="a start inside one"),
        pytest.param([(0, 30), (34, 40)], 1, id="a start inside a long one"),
        pytest.param([(20, 95), (100, 105)], 0, id="75 s"),
    ],
)
def test_the_baseline_survives_hard_cases(detect, scenes, method, missed, seed):
    events = detect(simulate(scenes[-1][1] + 3, scenes, rate_hz=500, seed=seed), 500)
    missed *= method == "rules"  # They need a baseline first.
    assert bounds(events) == pytest.approx(np.array(scenes[missed:]), abs=0.35)


@pytest.mark.parametrize("rate_hz", [100, 250, 1000])
@pytest.mark.parametrize(("scene", "length_s"), [("movement", 6), ("knock", 0.5)])
def test_movement_and_knocks_are_never_confirmed(detect, scene, length_s, rate_hz):
    scenes = [(start, start + length_s, scene) for start in range(12, 590, 9)]
    assert not of_type(detect(simulate(600, scenes, rate_hz=rate_hz), rate_hz), "confirmed")


@pytest.mark.parametrize("seed", range(5))
def test_the_slow_preset_holds_a_slow_discharge_together(detect, seed):
    samples = simulate(35, [(20, 30, "slow_swd")], seed=seed)
    onset, _, offset = detect(samples, preset="slow")
    assert onset.decided_s < 20.7
    assert (offset.start_s, offset.end_s) == pytest.approx((20, 30), abs=0.1)
    spikes, _ = signal.find_peaks(-samples[19_900:30_100, 0], 300, distance=100)
    assert offset.frequency_hz == pytest.approx(1000 / np.diff(spikes).mean(), rel=0.05)
