"""Each kernel against an independent reference."""

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

from online import baseline, filters, line_length
from online.baseline import new_baseline
from online.decimation import anti_alias_taps, decimation_factor
from online.detectors.swd.rules.rhythm import measure_rhythm, new_scratch
from online.filters import band_pass, mains_notches, new_filter, one_edge, peak_delay
from online.frontend import FrontEnd
from online.histogram import Histogram
from online.lanes import LANES, load, new_rows, store
from online.line_length import new_line_length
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
def mean_steps(window, rows):
    for frame in range(len(rows)):
        for c in range(0, rows.shape[1], LANES):
            slot = frame % len(window.steps)
            store(rows, frame, c, line_length.slide_lanes(window, slot, c, load(rows, frame, c)))


@numba.njit
def learn(own, frame, values):
    """One frame is a reading of the first lane, and the next gives time to sort it in."""
    value = load(values, 0, 0)
    baseline.learn(own, 0, 2 * frame, value, value > 0)
    baseline.learn(own, 0, 2 * frame + 1, value, value < 0)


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
def test_the_designs_agree_with_scipy(order, rate_hz, band_hz):
    ours = band_pass(*band_hz, order, rate_hz)
    theirs = signal.butter(order, band_hz, "bandpass", output="sos", fs=rate_hz)
    responses = [
        signal.sosfreqz(each, np.linspace(0.1, 45, 99), fs=rate_hz)[1] for each in (ours, theirs)
    ]
    np.testing.assert_allclose(*responses, atol=1e-6)
    impulse = signal.unit_impulse(round(8 * rate_hz), round(4 * rate_hz))
    envelope = np.abs(signal.hilbert(signal.sosfilt(theirs, impulse)))
    assert (
        abs(peak_delay(ours, rate_hz) - (envelope.argmax() - impulse.argmax())) <= rate_hz // 1000
    )
    if rate_hz > 120:
        notch = np.concatenate(signal.iirnotch(50, 50 / 4, fs=rate_hz))
        np.testing.assert_allclose(mains_notches([50], rate_hz)[0], notch)


@given(st.floats(90, 500), st.floats(1, 40), st.integers(1, 5), st.booleans())
def test_one_edge_agrees_with_scipy(rate_hz, corner_hz, order, high_pass):
    ours = one_edge(corner_hz, order, rate_hz, high_pass=high_pass)
    theirs = signal.butter(
        order, corner_hz, "high" if high_pass else "low", output="sos", fs=rate_hz
    )
    impulse = signal.unit_impulse(200)
    assert signal.sosfilt(ours, impulse) == pytest.approx(signal.sosfilt(theirs, impulse), abs=1e-9)


def test_flat_input_leaves_no_denormal_numbers():
    bank = new_filter(band_pass(14, 40, 4, 100), 1)
    for value in [1.0] + [0.0] * 20_000:
        filter_row(bank, np.array([value]))
    assert not np.any((bank.state != 0) & (abs(bank.state) < np.finfo(float).tiny))


@given(seeds, rates, st.integers(1, 9), st.integers(1, 400))
def test_the_front_end_agrees_with_scipy(seed, rate_hz, width, size):
    samples = (noise(seed, round(rate_hz / 2), width) + 20_000).astype(np.float32)
    front = FrontEnd(StreamInfo(rate_hz, list("abcdefghi"[:width])), (50, 60))
    for row in range(0, len(samples), size):
        front.push(samples[row : row + size])
    shifted = samples.astype(float) - samples[0]
    smooth = signal.lfilter(anti_alias_taps(front.factor), 1, shifted, axis=0)
    notches = mains_notches((50, 60), front.rate_hz)
    expected = signal.sosfilt(notches, smooth[front.factor - 1 :: front.factor], axis=0)
    np.testing.assert_allclose(front.signal.read(0, front.signal.written), expected, atol=1e-6)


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
    front = FrontEnd(StreamInfo(rate_hz, ["a"]), (50, 60))
    front.push(hum.astype(np.float32)[:, None])
    assert front.signal.read(front.signal.written - 40, front.signal.written).std() < 1


@given(seeds, st.integers(1, 70), st.integers(1, 9))
def test_line_length_agrees_with_a_plain_sum(seed, size, width):
    steps = abs(np.diff(noise(seed, 250, width), axis=0))
    window = new_line_length(size, width)
    for frame, step in enumerate(steps):
        slide(window, frame, step)
        plain = steps[max(0, frame + 1 - size) : frame + 1].sum(axis=0)
        np.testing.assert_allclose(window.sums[0, :width], plain, rtol=1e-9)
    rows = new_rows(len(steps), width)
    rows[:, :width] = steps
    mean_steps(new_line_length(size, width), rows)
    np.testing.assert_allclose(rows[:, :width], signal.lfilter([1 / size] * size, 1, steps, axis=0))


def test_line_length_keeps_no_error_from_the_past():
    steps = abs(noise(0, 100, 1))
    steps[13] = 1e30
    window = new_line_length(10, 1)
    for frame, step in enumerate(steps):
        slide(window, frame, step)
    assert window.sums[0, 0] == sum(steps[-10:, 0].tolist(), np.float64(0))


def levels(readings, memory_s=10):
    own, values = new_baseline(1, rate_hz=2, memory_s=memory_s, warm_up_s=2), new_rows(1, 1)
    found = []
    for frame, values[0, 0] in enumerate(readings):
        learn(own, frame, values)
        found.append(own.blocks["level"][0, 0])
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


@given(seeds, st.integers(1, 3000), st.sampled_from([50, 95, 99]))
def test_percentiles_are_within_half_a_percent(seed, count, percent):
    values = np.random.default_rng(seed).lognormal(-7, 1.5, count)
    histogram = Histogram()
    for value in values:
        histogram.add(value)
    assert histogram.percentile(percent) == pytest.approx(
        np.percentile(values, percent), rel=0.0051
    )
    assert histogram.greatest == values.max()


@numba.njit
def rhythm_of(history, frame, window, min_lag, max_lag, scratch, out):
    rhythm, period = measure_rhythm(history, 0, frame, window, min_lag, max_lag, scratch)
    store(out, 0, 0, rhythm)
    store(out, 1, 0, period)


@given(st.integers(0, 2**32 - 1), st.integers(30, 60), st.sampled_from([1e-30, 1e-6, 1, 1e30]))
def test_rhythm_agrees_with_plain_float64_sums_in_any_unit(seed, max_lag, gain):
    rng, window, min_lag = np.random.default_rng(seed), 2 * max_lag + seed % 2, 20
    cycles = rng.uniform(min_lag + 2, max_lag - 2, LANES)
    values = np.sin(2 * np.pi * np.arange(256)[:, None] / cycles) + rng.normal(
        0, 0.02, (256, LANES)
    )
    history, out = new_rows(256, LANES), new_rows(2, LANES)
    history[:] = gain * np.roll(values, 40, axis=0)
    rhythm_of(history, 255 + 40, window, min_lag, max_lag, new_scratch(window, max_lag), out)

    for channel, recent in enumerate(values[::-1].T):
        x, spans = recent[:window], np.lib.stride_tricks.sliding_window_view(recent, window)
        similarity = 2 * spans @ x / (x @ x + (spans**2).sum(axis=1))
        peaks = [lag for lag in signal.find_peaks(similarity)[0] if min_lag <= lag <= max_lag]
        parabolas = [np.polyfit([-1, 0, 1], similarity[lag - 1 : lag + 2], 2) for lag in peaks]
        best = max(c - b**2 / (4 * a) for a, b, c in parabolas)
        assert out[0, channel] == pytest.approx(min(best, 1), abs=1e-5)
        assert out[1, channel] == pytest.approx(cycles[channel], abs=0.3)
