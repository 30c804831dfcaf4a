"""Floors and ceilings on real EEG. These recordings also guided the design of both methods."""

from fractions import Fraction

import numpy as np
import pytest
from scipy import signal

import spikewave
from tests.helpers import MORE_NEGATIVES, NEGATIVES, detect, whole

first_or_all = pytest.mark.parametrize("channels", [[1], None])


def scored(recordings, name, channels=None, preset="balanced", calibration=None, **swd):
    labels = recordings / f"{name}.labels.csv"
    with spikewave.open_recording(recordings / f"{name}.edf", channels) as recording:
        settings = spikewave.Settings.from_preset(preset, swd=swd)
        engine = spikewave.Engine(recording.info, settings, calibration)
        events = []
        spikewave.replay(recording, engine, [events.append])
    return spikewave.score(events, labels if labels.exists() else []), engine


@pytest.mark.parametrize(
    ("method", "delay_s", "most_false"), [("network", 0.35, 12), ("rules", 0.42, 3)]
)
def test_gaers(recordings, method, delay_s, most_false):
    """The aim is 3 false onsets at 0.35 s. Neither method reaches it; these are what they do."""
    score, _ = scored(recordings, "gaers", method=method)
    assert ([hit.confirmed for hit in score.hits], score.splits) == ([True] * 7, [])
    assert score.delay.median_s <= delay_s
    assert len(score.false_onsets) <= most_false
    assert not any(onset.confirmed for onset in score.false_onsets)
    assert min(score.to_dict()["time_based"].values()) >= 0.94


@first_or_all
def test_the_negatives(recordings, channels):
    def false(names, **swd):
        return [o for n in names for o in scored(recordings, n, channels, **swd)[0].false_onsets]

    assert false((*NEGATIVES, *MORE_NEGATIVES)) == []
    assert [onset.confirmed for onset in false(NEGATIVES, method="rules")] in ([], [False])


@first_or_all
@pytest.mark.parametrize(("method", "delay_s", "splits"), [("network", 0.5, 0), ("rules", 1, 1)])
def test_wagrij(recordings, channels, method, delay_s, splits):
    score, _ = scored(recordings, "wagrij", channels, method=method)
    assert [hit.confirmed and hit.delay_s <= delay_s for hit in score.hits] == [True, True]
    assert [onset.confirmed for onset in score.false_onsets] in ([], [False])
    assert len(score.splits) <= splits


def test_scn8a_needs_no_calibration(recordings):
    score, _ = scored(recordings, "scn8a")
    assert ([hit.confirmed for hit in score.hits], score.false_onsets) == ([True, True], [])


def test_the_rules_find_the_first_discharge_of_scn8a_with_a_calibration(recordings):
    score, engine = scored(recordings, "scn8a", method="rules")
    assert [(hit.start_s, hit.delay_s <= 1.5) for hit in score.hits] == [(13.3, True)]
    score, _ = scored(recordings, "scn8a", calibration=engine.calibration())
    assert (len(score.hits), score.false_onsets) == (2, [])
    assert score.hits[0].delay_s <= 0.7


@first_or_all
def test_r43q(recordings, channels):
    score, _ = scored(recordings, "r43q", channels)
    assert (len(score.hits), score.delay.median_s <= 0.45) == (3, True)


def test_short_discharges_of_a_mouse_count_from_half_a_second(recordings):
    score, _ = scored(recordings, "r43q", min_duration_s=0.5)
    assert [hit.confirmed for hit in score.hits] == [True] * 3


@pytest.mark.parametrize(("method", "most_false"), [("network", 25), ("rules", 16)])
def test_early(recordings, method, most_false):
    """The aim is 10 false onsets at 0.25 s. Neither method reaches it."""
    score, _ = scored(recordings, "gaers", preset="early", method=method)
    assert (len(score.hits), score.delay.median_s <= 0.2) == (7, True)
    assert len(score.false_onsets) <= most_false


@first_or_all
@pytest.mark.parametrize("method", ["network", "rules"])
def test_certain(recordings, channels, method):
    names = ("gaers", "wagrij", "scn8a", *NEGATIVES)
    names += ("r43q", *MORE_NEGATIVES) * (method == "network")
    scores = [scored(recordings, name, channels, "certain", method=method)[0] for name in names]
    assert (len(scores[0].hits), scores[0].delay.median_s <= 1.2) == (7, True)
    assert [onset for score in scores for onset in score.false_onsets] == []
    if method == "network":
        assert [miss for s in scores for miss in s.misses if miss.end_s - miss.start_s > 2] == []


def test_tuning_on_two_blocks_keeps_the_defaults(recordings):
    labels = spikewave.read_labels(recordings / "wagrij.labels.csv")
    assert spikewave.tune([(recordings / "wagrij.edf", labels)]).recommended == spikewave.Settings()


TWO_CYCLES_LATER = {("wagrij", 100), ("wagrij", 128), ("scn8a", 250)}
"""Where the network misses the aim of one cycle, as docs/accuracy.md says."""


def delays(samples, rate_hz, labels, method):
    events = detect(samples, rate_hz, swd={"method": method})
    score = spikewave.score(events, labels, duration_s=len(samples) / rate_hz)
    return {hit.start_s: hit.delay_s for hit in score.hits if hit.confirmed}


@pytest.mark.parametrize("method", ["network", "rules"])
@pytest.mark.parametrize("name", ["gaers", "wagrij", "scn8a"])
@pytest.mark.parametrize(
    ("rate_hz", "gain", "offset", "hum_hz"),
    [
        (None, -0.001, 0, None),
        (None, 1000, 0, None),
        (None, 1, 20_000, 50),
        (None, -1, 0, 60),
        (100, 1, 0, 60),
        (128, 1, 0, 50.1),
        (250, 1, 20_000, None),
        (1000, -1, 20_000, 59.9),
        (30_000, 1, 0, 50),
    ],
)
@pytest.mark.unmeasured
def test_any_rig_finds_the_same_discharges_within_a_cycle(
    recordings, name, rate_hz, gain, offset, hum_hz, method
):
    labels = spikewave.read_labels(recordings / f"{name}.labels.csv")
    with spikewave.open_recording(recordings / f"{name}.edf", [1]) as recording:
        samples, stored_hz = whole(recording), recording.info.rate_hz
    if rate_hz == 30_000:
        samples = samples[: round(1020 * stored_hz)]
    expected = delays(samples, stored_hz, labels, method)
    if rate_hz:
        ratio = Fraction(rate_hz / stored_hz).limit_denominator(2000)
        samples = signal.resample_poly(samples, ratio.numerator, ratio.denominator)
    rate_hz = rate_hz or stored_hz
    samples = samples * gain + offset
    if hum_hz:
        samples[:, 0] += 200 * np.sin(2 * np.pi * hum_hz / rate_hz * np.arange(len(samples)) + 1)
    found = delays(samples, rate_hz, labels, method)
    assert found.keys() == expected.keys() != set()
    later_s = max(found[start_s] - expected[start_s] for start_s in found)
    if method == "network" and (name, rate_hz) in TWO_CYCLES_LATER:
        assert 1 / 7 < later_s <= 0.3
    else:
        assert later_s <= 1 / 7
