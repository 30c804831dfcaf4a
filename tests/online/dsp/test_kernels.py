"""Each kernel against an independent reference. CI runs these without compiling too."""

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

from online.detectors.swd.rules.rhythm import measure_rhythm, new_scratch
from online.dsp import baseline, filters, line_length
from online.dsp.baseline import new_baseline
from online.dsp.filters import (
    anti_alias_taps,
    band_pass,
    decimation_factor,
    mains_notches,
    new_filter,
    peak_delay,
)
from online.dsp.line_length import mean_step, new_line_length
from online.dsp.preprocessor import Preprocessor
from spikewave import StreamInfo

seeds = st.integers(0, 2**16)
rates = st.sampled_from([90, 92.59, 100, 120, 250, 499, 500, 1000, 3051.76, 30_000])


@numba.njit
def filter_row(bank, row):
    filters.filter_row(bank, row)


@numba.njit
def slide(window, frame, step):
    line_length.slide(window, frame, step)


@numba.njit
def learn(running, value):
    return baseline.learn(running, 0, value, True)


def noise(seed, rows, columns):
    return np.random.default_rng(seed).normal(0, 100, (rows, columns))


@given(seeds, st.floats(90, 500), st.integers(1, 5), st.integers(1, 9))
def test_the_filter_agrees_with_scipy(seed, rate_hz, order, width):
    sections = band_pass(14, 40, order, rate_hz)
    rows = noise(seed, 300, width)
    expected = signal.sosfilt(sections, rows, axis=0)
    bank = new_filter(sections, width)
    for row in rows:
        filter_row(bank, row)
    np.testing.assert_allclose(rows, expected, atol=1e-8)


@pytest.mark.parametrize("order", [1, 2, 3, 4, 5])
@pytest.mark.parametrize("rate_hz", [92.59, 100, 250, 305, 400, 499, 3051.76, 30_000])
@pytest.mark.parametrize("band_hz", [(14, 40), (0.5, 3.5), (2, 40)])
def test_a_filters_delay_is_that_of_the_peak_of_its_envelope(order, rate_hz, band_hz):
    sections = band_pass(*band_hz, order, rate_hz)
    impulse = signal.unit_impulse(round(8 * rate_hz), round(4 * rate_hz))
    envelope = np.abs(signal.hilbert(signal.sosfilt(sections, impulse)))
    assert (
        abs(peak_delay(sections, rate_hz) - (envelope.argmax() - impulse.argmax()))
        <= rate_hz // 1000
    )


def test_flat_input_leaves_no_denormal_numbers():
    bank = new_filter(band_pass(14, 40, 4, 100), 1)
    for value in [1.0] + [0.0] * 20_000:
        filter_row(bank, np.array([value]))
    assert not np.any((bank.state != 0) & (abs(bank.state) < np.finfo(float).tiny))


@given(seeds, rates, st.integers(1, 9), st.integers(1, 400))
def test_the_preprocessor_agrees_with_scipy(seed, rate_hz, width, size):
    samples = (noise(seed, round(rate_hz / 2), width) + 20_000).astype(np.float32)
    frames = Preprocessor(StreamInfo(rate_hz, list("abcdefghi"[:width])), (50, 60))
    for row in range(0, len(samples), size):
        frames.push(samples[row : row + size])
    shifted = samples.astype(float) - samples[0]
    smooth = signal.lfilter(anti_alias_taps(frames.factor), 1, shifted, axis=0)
    notches = mains_notches((50, 60), frames.rate_hz)
    expected = signal.sosfilt(notches, smooth[frames.factor - 1 :: frames.factor], axis=0)
    np.testing.assert_allclose(frames.signal.read(0, frames.signal.written), expected, atol=1e-6)


@pytest.mark.parametrize("rate_hz", [500, 750, 1000, 2000, 30_000])
def test_what_would_fold_into_the_band_is_36_db_down(rate_hz):
    factor = decimation_factor(rate_hz)
    hz, gain = signal.freqz(anti_alias_taps(factor), worN=2**15, fs=rate_hz)
    working_hz = rate_hz / factor
    folds = (hz > working_hz / 2) & (abs(hz - working_hz * np.round(hz / working_hz)) <= 40)
    assert abs(gain[folds]).max() < 10 ** (-36 / 20)


@pytest.mark.parametrize("rate_hz", [92.59, 100, 120, 200, 1000])
@pytest.mark.parametrize("hum_hz", [50, 60])
def test_mains_hum_is_rejected(rate_hz, hum_hz):
    hum = 200 * np.cos(2 * np.pi * hum_hz * np.arange(round(2 * rate_hz)) / rate_hz + 0.3)
    frames = Preprocessor(StreamInfo(rate_hz, ["a"]), (50, 60))
    frames.push(hum.astype(np.float32)[:, None])
    assert frames.signal.read(frames.signal.written - 40, frames.signal.written).std() < 1


@given(seeds, st.integers(1, 70), st.integers(1, 9))
def test_line_length_agrees_with_a_plain_sum(seed, size, width):
    steps = abs(np.diff(noise(seed, 250, width), axis=0))
    window = new_line_length(size, width)
    for frame, step in enumerate(steps):
        slide(window, frame, step)
        plain = steps[max(0, frame + 1 - size) : frame + 1].sum(axis=0)
        np.testing.assert_allclose(window.sums[0], plain, rtol=1e-9)
        assert mean_step(window, 0) == pytest.approx(plain[0] / size)


def test_line_length_keeps_no_error_from_the_past():
    steps = abs(noise(0, 100, 1))
    steps[13] = 1e30
    window = new_line_length(10, 1)
    for frame, step in enumerate(steps):
        slide(window, frame, step)
    assert window.sums[0, 0] == sum(steps[-10:, 0].tolist(), np.float64(0))


def levels(readings, memory_s=10):
    running, found = new_baseline(1, rate_hz=2, memory_s=memory_s, warm_up_s=2), []
    for reading in readings:
        assert learn(running, float(reading))
        found.append(running.channels["level"][0])
    return found


@given(st.lists(st.integers(10, 14), min_size=4, max_size=90))
def test_the_baseline_is_the_40th_percentile_of_its_memory(readings):
    expected = [
        np.percentile(readings[max(0, end - 20) : end], 40, method="lower") if end >= 4 else 0
        for end in range(1, len(readings) + 1)
    ]
    assert levels(readings) == expected


def test_the_baseline_ignores_a_dropout_until_it_outlasts_its_memory():
    found = levels([10] * 30 + [1] * 30)
    assert set(found[3:49]) == {10}
    assert found[-1] == 1


@numba.njit
def rhythm_of(history, c, frame, window, min_lag, scratch):
    return measure_rhythm(history, c, frame, window, min_lag, scratch)


@given(st.integers(0, 2**32 - 1), st.integers(30, 60), st.sampled_from([1e-30, 1e-6, 1, 1e30]))
def test_rhythm_agrees_with_plain_float64_sums_in_any_unit(seed, max_lag, gain):
    rng, window, min_lag = np.random.default_rng(seed), 2 * max_lag + seed % 2, 20
    cycles = rng.uniform(min_lag + 2, max_lag - 2, 3)
    values = np.sin(2 * np.pi * np.arange(256)[:, None] / cycles) + rng.normal(0, 0.02, (256, 3))
    history, scratch = gain * np.roll(values, 40, axis=0), new_scratch(window, max_lag)
    for channel, recent in enumerate(values[::-1].T):
        x, spans = recent[:window], np.lib.stride_tricks.sliding_window_view(recent, window)
        similarity = 2 * spans @ x / (x @ x + (spans**2).sum(axis=1))
        peaks = [lag for lag in signal.find_peaks(similarity)[0] if min_lag <= lag <= max_lag]
        parabolas = [np.polyfit([-1, 0, 1], similarity[lag - 1 : lag + 2], 2) for lag in peaks]
        best = max(c - b**2 / (4 * a) for a, b, c in parabolas)
        rhythm, period = rhythm_of(history, channel, 255 + 40, window, min_lag, scratch)
        assert rhythm == pytest.approx(min(best, 1), abs=1e-5)
        assert period == pytest.approx(cycles[channel], abs=0.3)
