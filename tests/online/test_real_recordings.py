"""Floors and ceilings on real EEG. These recordings were also used for tuning."""

from fractions import Fraction

import numpy as np
import pytest
from scipy import signal

import spikewave
from tests.helpers import NEGATIVES, detect, whole

first_or_all = pytest.mark.parametrize("channels", [[1], None])


def scored(recordings, name, channels=None, preset="balanced", calibration=None):
    labels = recordings / f"{name}.labels.csv"
    with spikewave.open_recording(recordings / f"{name}.edf", channels) as recording:
        engine = spikewave.Engine(
            recording.info, spikewave.Settings.from_preset(preset), calibration
        )
        events = []
        spikewave.replay(recording, engine, [events.append])
    return spikewave.score(events, labels if labels.exists() else []), engine


def test_gaers(recordings):
    score, _ = scored(recordings, "gaers")
    assert ([hit.confirmed for hit in score.hits], score.splits) == ([True] * 7, [])
    assert score.delay.median_s <= 0.42
    assert len(score.false_onsets) <= 3
    assert sum(onset.confirmed for onset in score.false_onsets) <= 1
    assert min(score.to_dict()["time_based"].values()) >= 0.94


@first_or_all
def test_the_negatives(recordings, channels):
    false = [o for name in NEGATIVES for o in scored(recordings, name, channels)[0].false_onsets]
    assert [onset.confirmed for onset in false] in ([], [False])


@first_or_all
def test_wagrij(recordings, channels):
    score, _ = scored(recordings, "wagrij", channels)
    assert [hit.confirmed and hit.delay_s <= 1 for hit in score.hits] == [True, True]
    assert [onset.confirmed for onset in score.false_onsets] in ([], [False])


def test_scn8a_and_its_first_discharge_with_a_calibration(recordings):
    score, engine = scored(recordings, "scn8a")
    assert [(hit.start_s, hit.delay_s <= 1.5) for hit in score.hits] == [(13.3, True)]
    score, _ = scored(recordings, "scn8a", calibration=engine.calibration())
    assert (len(score.hits), score.false_onsets) == (2, [])
    assert score.hits[0].delay_s <= 0.7


def test_early(recordings):
    score, _ = scored(recordings, "gaers", preset="early")
    assert (len(score.hits), score.delay.median_s <= 0.2) == (7, True)
    assert len(score.false_onsets) <= 16


@first_or_all
def test_certain(recordings, channels):
    names = ("gaers", "wagrij", "scn8a", *NEGATIVES)
    scores = [scored(recordings, name, channels, "certain")[0] for name in names]
    assert (len(scores[0].hits), scores[0].delay.median_s <= 1.2) == (7, True)
    assert [onset for score in scores for onset in score.false_onsets] == []


def delays(samples, rate_hz, labels):
    score = spikewave.score(detect(samples, rate_hz), labels, duration_s=len(samples) / rate_hz)
    return {hit.start_s: hit.delay_s for hit in score.hits if hit.confirmed}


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
def test_any_rig_finds_the_same_discharges_within_a_cycle(
    recordings, name, rate_hz, gain, offset, hum_hz
):
    labels = spikewave.read_labels(recordings / f"{name}.labels.csv")
    with spikewave.open_recording(recordings / f"{name}.edf", [1]) as recording:
        samples, stored_hz = whole(recording), recording.info.rate_hz
    if rate_hz == 30_000:
        samples = samples[: round(1020 * stored_hz)]
    expected = delays(samples, stored_hz, labels)
    if rate_hz:
        ratio = Fraction(rate_hz / stored_hz).limit_denominator(2000)
        samples = signal.resample_poly(samples, ratio.numerator, ratio.denominator)
    rate_hz = rate_hz or stored_hz
    samples = samples * gain + offset
    if hum_hz:
        samples[:, 0] += 200 * np.sin(2 * np.pi * hum_hz / rate_hz * np.arange(len(samples)) + 1)
    found = delays(samples, rate_hz, labels)
    assert found.keys() == expected.keys() != set()
    assert max(found[start_s] - expected[start_s] for start_s in found) <= 1 / 7
