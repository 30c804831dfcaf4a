"""The offline and the live form of each method, on simulated signals."""

import re

import numpy as np
import pytest
import pywt
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal

import spikewave
from offline_replay.methods import line_length, ridge, signals
from online.detectors.published.line_length import Approximation, Layout
from online.dsp.jit import on_compile
from spikewave import InputError
from tests.helpers import detect, detect_exactly, new_engine, of_type, offsets, simulate, types
from tests.online.test_engine import feed

PUBLISHED = ["spike-count", "line-length", "ridge", "spikes", "hfo"]
SCENES = [(20, 26), (33, 36), (40, 52, "seizure"), (55, 55.5, "knock")]
both_forms = pytest.mark.parametrize("form", [detect, detect_exactly])


def bounds(events, kind):
    return np.array([(event.start_s, event.end_s) for event in offsets(events, kind)])


def bump(samples, at_s, size, width_s=0.01, rate_hz=1000):
    samples += size * np.exp(-0.5 * ((np.arange(len(samples)) / rate_hz - at_s) / width_s) ** 2)


@settings(max_examples=8)
@given(st.integers(0, 99), st.lists(st.integers(0, 900), max_size=4), st.integers(1, 60_000))
def test_causal_events_depend_neither_on_chunks_nor_on_later_samples(seed, sizes, gap_at):
    samples = simulate(60, SCENES, n_channels=3, seed=seed)
    samples[30_000:31_000, seed % 3] = np.nan
    own = {"detectors": ["swd", *PUBLISHED], "line_length": {"empty_channel": 3}}
    own["baseline"] = (1, 12) if seed % 2 and gap_at > 12_000 else None
    whole, cut = (
        feed(new_engine(3, **own), samples, s, gap_at, 37) for s in ([60_000], [*sizes, 61])
    )
    assert whole == cut
    assert {event.detector for event in whole} >= set(PUBLISHED)
    for number in {event.id for event in whole} - {None}:
        steps = " ".join(event.type for event in whole if event.id == number)
        assert re.fullmatch("offset|onset (confirmed offset|retracted)", steps)

    samples[35_000:] *= -7
    changed = feed(new_engine(3, **own), samples, [60_000], gap_at, 37)
    assert [e for e in changed if e.decided_s < 35] == [e for e in whole if e.decided_s < 35]


def test_no_causal_form_compiles_after_its_start():
    engine = new_engine(2, detectors=PUBLISHED, line_length={"empty_channel": 2})
    with on_compile(lambda: pytest.fail("compiled after the start")):
        assert feed(engine, simulate(60, SCENES, n_channels=2), [1, 10, 3000], 50_000, 9)


@given(st.integers(1, 6), st.integers(1, 200))
def test_the_streamed_filter_bank_gives_the_coefficients_of_pywavelets(level, size):
    values = np.random.default_rng(level).normal(size=(1500, 2))
    bank = Approximation(level, 2)
    points = np.concatenate([bank.push(values[row : row + size]) for row in range(0, 1500, size)])
    expected = pywt.wavedec(values, "db4", "zero", level, axis=0)[0] / 2 ** (level / 2)
    np.testing.assert_allclose(points, expected[: 1500 >> level], atol=1e-12)


@pytest.mark.parametrize(("rate_hz", "level", "points"), [(400, 4, 6), (1000, 5, 7), (100, 2, 6)])
def test_the_level_and_window_are_the_papers(rate_hz, level, points):
    assert Layout.of(rate_hz, spikewave.LineLengthSettings()) == Layout(level, points)


@pytest.mark.parametrize(("highest", "factor"), [(10.5, 1), (12, 1.5), (15.9, 3), (16, 3.5)])
def test_tf_base_grows_by_halves_until_the_baseline_has_no_hit(highest, factor):
    assert line_length.bulk_factor(np.array([9, highest]), median=10, deviation=2) == factor


def test_filtering_in_blocks_is_filtering_the_whole(monkeypatch):
    monkeypatch.setattr(signals, "BLOCK", 1000)
    values, sections = (
        simulate(100, rate_hz=200)[:, 0],
        signal.butter(4, (2, 30), "bandpass", fs=200, output="sos"),
    )
    expected = signal.sosfiltfilt(sections, values.astype(float))
    np.testing.assert_allclose(signals.zero_phase(sections, values), expected, atol=1e-3)


def test_the_ridge_of_a_sine_has_its_frequency_and_power():
    wave = 100 * np.sin(2 * np.pi * 4 * np.arange(80_000) / 125).astype(np.float32)
    power, hz = ridge.ridge_of(wave, 125)
    assert set(hz[500:-500]) == {4}
    np.testing.assert_allclose(power[500:-500], 100**2 / (4 * 4), rtol=1e-3)


@both_forms
@pytest.mark.parametrize("sign", [1, -1])
def test_spike_count_finds_its_own_polarity(form, sign):
    found = bounds(
        form(sign * simulate(90, [(20, 26), (50, 54)]), detectors=["spike-count"]), "swd"
    )
    assert found[-1] == pytest.approx((50, 54), abs=0.4)
    assert len(found) == 2


def test_spike_count_shows_its_choice_and_shuns_dropouts():
    samples = simulate(90, [(20, 26), (50, 54)], n_channels=3)
    samples[60_000:70_000, 0] = 0
    samples[:, 2] += simulate(90, seed=4)[:, 0]
    choice = detect_exactly(samples, detectors=["spike-count"])[-1].details
    assert (choice["channel"], choice["polarity"]) == ("c1", "negative")
    assert list(choice["candidates"]) == [f"{p / 2:g}" for p in range(180, 201)]
    own = {"percentile": 99, "polarity": "positive"}
    forced = detect_exactly(samples, detectors=["spike-count"], spike_count=own)[-1].details
    assert (forced["threshold"], forced["polarity"]) == (choice["candidates"]["99"], "positive")


def test_spike_count_can_say_none_and_still_finds_a_rare_one():
    calm = detect_exactly(
        simulate(200, [(20, 100, "sleep"), (120, 150, "chewing")], rate_hz=250),
        250,
        detectors=["spike-count"],
    )
    assert types(calm) == ["status"]
    assert "No discharges here" in calm[0].message
    rare = detect_exactly(simulate(1800, [(900, 902)], rate_hz=250), 250, detectors=["spike-count"])
    assert bounds(rare, "swd") == pytest.approx(np.array([(900, 902)]), abs=0.5)


@both_forms
def test_line_length_tells_seizures_and_spikes(form):
    samples = simulate(80, [(40, 52, "seizure")], rate_hz=400) / 4
    bump(samples[:, 0], 60, 300, 0.03, 400)
    bump(samples[:, 0], 70, 200, 0.03, 400)
    own = {"threshold_factor": 4, "window_points": 15}
    events = form(samples + 9000, 400, detectors=["line-length"], baseline=(0, 30), line_length=own)
    large = [event for event in offsets(events) if event.duration_s > 0.4]
    assert [event.kind for event in large] == ["seizure", "spike", "abnormal"]
    assert [(e.start_s + e.end_s) / 2 for e in large] == pytest.approx([46, 60, 70], abs=0.25)


@both_forms
def test_the_empty_channel_masks_artefacts_but_not_seizures(form):
    samples = simulate(400, [(40, 52, "seizure"), (80, 88, "seizure")], rate_hz=400, n_channels=2)
    samples[:, 1] = np.random.default_rng(0).normal(0, 5, len(samples))
    samples[80 * 400 : 88 * 400, 1] *= 30
    found = []
    for own in ({"empty_channel": "c1"}, {}):
        own |= {"window_s": 0.6}
        events = form(
            samples, 400, channels=[1], detectors=["line-length"], baseline=(0, 30), line_length=own
        )
        found.append([round(event.start_s) for event in offsets(events, "seizure")])
    assert found == [[40], [40, 80]]


@pytest.mark.parametrize(("scenes", "differs"), [([], False), ([(70, 80, "seizure")], True)])
def test_the_bulk_verdict(scenes, differs):
    samples = simulate(100, scenes)
    samples[60_000:] *= 0.8
    (row,) = detect_exactly(samples, detectors=["line-length"], baseline=(0, 60))[-1].details[
        "channels"
    ]
    assert row["differs"] is differs


def test_the_focus_is_found_among_36_channels():
    positions = {f"EEG{k + 1}": (k % 6, k // 6) for k in range(36)}
    rng = np.random.default_rng(0)
    scenes = [
        (start, start + 3, "slow_swd", name)
        for start, reach in zip(range(110, 400, 8), rng.uniform(0, 4, 40), strict=False)
        for name, (x, y) in positions.items()
        if np.hypot(x - 3, y - 1) <= reach
    ]
    info = spikewave.StreamInfo(250, list(positions))
    own = spikewave.Settings.from_preset(
        "line-length-swd", baseline=(0, 100), line_length={"threshold_factor": 4, "merge_s": 0.3}
    )
    engine = spikewave.ExactEngine(info, own)
    engine.process(simulate(410, scenes, rate_hz=250, n_channels=36))
    rows = engine.finish()[-1].details["channels"]
    top = max(rows, key=lambda row: row["fold_change"])
    assert (top["channel"], top["fold_is_lower_bound"]) == ("EEG10", True)
    assert "EEG10" in spikewave.focus_map(rows, positions).axes[0].get_title()


@both_forms
@pytest.mark.parametrize(
    ("scene", "kind"),
    [((30, 35), "discharge"), ((30, 31.5, "spindle"), "spindle"), ((30, 34, "theta"), "rhythmic")],
)
def test_ridge_tells_discharges_spindles_and_rhythm(form, scene, kind):
    events = form(simulate(60, [scene]) - 0.6 * simulate(60), detectors=["ridge"])
    (event,) = [e for e in offsets(events) if e.start_s < 30.75 < e.end_s]
    assert event.kind == kind
    assert event.min_frequency_hz <= event.frequency_hz <= event.max_frequency_hz
    if kind == "rhythmic":
        assert (event.frequency_hz, event.peak_power) == pytest.approx((7.3, 110**2 / 30), rel=0.5)


def test_a_ridge_event_across_ten_minutes_stays_one():
    events = detect_exactly(simulate(700, [(595, 605)], rate_hz=125), 125, detectors=["ridge"])
    ((start_s, end_s),) = bounds(events, "discharge")
    assert start_s < 595.1 < 604.9 < end_s


@both_forms
def test_each_spike_gets_one_mark_on_its_peak(form):
    samples = np.sin(2 * np.pi * 30 * np.arange(40_000) / 1000)[:, None] * 14.14
    times_s = [20, 22, 30, 30.1, 30.2, 30.3, 30.4]
    for k, at_s in enumerate(times_s):
        bump(samples[:, 0], at_s, 150 * (-1) ** k)
    bump(samples[:, 0], 25, 15)
    events = form(samples, detectors=["spikes"], baseline=(0, 15))
    assert [event.start_s for event in offsets(events, "spike")] == pytest.approx(
        times_s, abs=0.012
    )
    (burst,) = offsets(events, "burst")
    assert (burst.spike_count, burst.duration_s) == (5, pytest.approx(0.4, abs=0.02))


@both_forms
def test_an_hfo_is_found_in_its_band_only(form):
    t = np.arange(60_000) / 2000
    samples = 5 * np.sin(2 * np.pi * 230 * t)
    for at_s, hz in ((20, 250), (25, 110)):
        samples += 40 * np.sin(2 * np.pi * hz * t) * np.exp(-0.5 * ((t - at_s) / 0.01) ** 2)
    (found,) = offsets(form(samples[:, None], 2000, detectors=["hfo"]))
    assert (found.start_s + found.end_s) / 2 == pytest.approx(20, abs=0.005)
    assert found.frequency_hz == pytest.approx(250, abs=15)


def test_exact_forms_keep_true_times_across_a_gap():
    samples = simulate(60, [(10, 22), (40, 45)])
    engine = spikewave.ExactEngine(
        spikewave.StreamInfo(1000, ["a"]), spikewave.Settings(detectors=PUBLISHED)
    )
    for first, end in ((0, 20_000), (25_000, 25_003), (30_000, 60_000)):
        engine.process(spikewave.Chunk(samples[first:end], first))
    events = engine.finish()
    assert [(gap.start_s, gap.end_s) for gap in of_type(events, "gap")] == [(20, 25), (25.003, 30)]
    assert bounds(events, "swd") == pytest.approx(np.array([(10, 20), (40, 45)]), abs=0.3)
    assert offsets(events, "swd")[0].reason == "gap"


def test_a_calibration_serves_every_causal_form_from_the_start():
    learner = new_engine(detectors=PUBLISHED)
    learner.process(simulate(60, [(20, 25)], seed=3))
    engine = spikewave.Engine(learner.info, learner.settings, learner.calibration())
    samples = simulate(9, [(1, 7)])
    samples[8000:8040, 0] += 40 * np.hanning(40) * np.sin(np.arange(40) * np.pi / 2)
    events = engine.process(samples) + engine.finish()
    assert {event.detector for event in offsets(events)} == set(PUBLISHED)
    other = spikewave.Settings(detectors=["line-length"], line_length={"window_s": 1})
    with pytest.raises(InputError, match="window_points = 7, not 31"):
        spikewave.Engine(learner.info, other, learner.calibration())


@both_forms
@pytest.mark.parametrize(
    ("own", "cause"),
    [
        ({"detectors": ["hfo"]}, "needs a sampling rate of 667 Hz"),
        ({"detectors": ["line-length"], "baseline": (0, 5)}, "too short"),
        ({"detectors": ["line-length"], "baseline": (0, 15)}, "flat"),
        ({"detectors": ["spikes"], "baseline": (0, 15)}, "flat"),
        ({"detectors": ["spikes"], "spikes": {"band_hz": (30, 10)}}, "lower edge first"),
    ],
)
def test_bad_input(form, own, cause):
    samples = simulate(40, rate_hz=400)
    samples[: 20 * 400] = 3
    with pytest.raises(InputError, match=cause):
        form(samples, 400, **own)


@both_forms
@pytest.mark.parametrize("rows", [0, 1, 40, 30_000])
def test_a_signal_that_is_empty_or_flat_gives_nothing(form, rows):
    assert offsets(form(np.zeros((rows, 1)), detectors=["spike-count", "ridge"])) == []


def waxing_and_waning(lull_gain, second_s=6):
    """Bursts of 6 and `second_s` seconds, 20 s apart, and a signal of some size between them."""
    samples = simulate(260, rate_hz=200)
    samples[152 * 200 : 158 * 200] *= 4
    samples[158 * 200 : 178 * 200] *= lull_gain
    samples[178 * 200 : (178 + second_s) * 200] *= 4
    return samples


@both_forms
def test_a_convulsive_seizure_outlasts_a_lull_but_not_quiet(form):
    own = spikewave.Settings.from_preset("convulsive").to_dict()
    (seizure,) = offsets(form(waxing_and_waning(1.18), 200, **own))
    assert (seizure.start_s, seizure.end_s) == pytest.approx((152, 184), abs=1.5)
    assert offsets(form(waxing_and_waning(0.7), 200, **own)) == []
    assert offsets(form(waxing_and_waning(1.18, second_s=0), 200, **own)) == []
    own["line_length"]["hold_share"] = 1
    assert offsets(form(waxing_and_waning(1.18), 200, **own)) == []


@pytest.mark.parametrize("size", [37, 1000])
def test_a_lull_and_the_class_of_a_ridge_do_not_depend_on_chunks(size):
    own = spikewave.Settings.from_preset("convulsive", detectors=["line-length", "ridge"])
    samples = waxing_and_waning(1.3) + simulate(260, [(40, 44), (46, 48)], rate_hz=200) / 2
    engine = spikewave.Engine(spikewave.StreamInfo(200, ["c0"]), own)
    events = [e for at in range(0, len(samples), size) for e in engine.process(samples[at:][:size])]
    assert events + engine.finish() == detect(samples, 200, **own.to_dict())
    assert {"seizure", "discharge"} <= {event.kind for event in offsets(events)}
