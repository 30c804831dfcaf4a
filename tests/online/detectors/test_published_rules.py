"""Each rule on both sides of its limits, with answers that can be worked out by hand."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

import spikewave
from online.detectors.published.line_length import LineLengthRule
from online.detectors.published.marks import Clock, RuleBank, crossings
from online.detectors.published.ridge import RidgeRule, busiest_level, mark_ridge
from online.detectors.published.spike_count import SpikeCountRule
from online.detectors.published.spikes import BurstRule

MS = Clock(0, 1000.0)


def apply(rule, marks):
    bank = RuleBank(lambda _: rule)
    return bank.take(marks) + bank.finish("end_of_stream")


def marks_of(runs, length=20_000):
    hits = np.zeros((length, 1), bool)
    for start, count in runs:
        hits[start : start + count] = True
    return crossings(hits, np.zeros(1, bool))


def closed(calls):
    return [(c.kind, round(c.start_s, 3), round(c.end_s, 3)) for c in calls if c.type == "offset"]


def count_spikes(rises_ms):
    rule = SpikeCountRule(MS, 0, spikewave.SpikeCountSettings())
    return apply(rule, marks_of([(1000 + at, 10) for at in rises_ms]))


@pytest.mark.parametrize(
    ("count", "apart", "opens"), [(4, 250, 0), (5, 200, 1), (13, 70, 1), (14, 70, 0)]
)
def test_5_to_13_rises_open_a_discharge(count, apart, opens):
    calls = count_spikes(range(0, count * apart, apart))
    assert sum(call.type == "onset" and call.start_s == 1 for call in calls) == opens


@pytest.mark.parametrize(("interval", "opens"), [(39, 0), (40, 1), (41, 1), (300, 1), (301, 0)])
def test_intervals_of_40_to_300_ms(interval, opens):
    calls = count_spikes([0, 100, 100 + interval, 200 + interval, 300 + interval])
    assert [(call.type, call.sample) for call in calls[:1]] == [("onset", 1999)] * opens


@pytest.mark.parametrize(
    ("silent_ms", "expected"),
    [(999, [("swd", 1, 6.019)]), (1000, [("swd", 1, 3.01), ("swd", 4.01, 6.02)])],
)
def test_a_silent_second_ends_a_discharge(silent_ms, expected):
    train = np.arange(0, 2001, 125)
    assert closed(count_spikes([*train, *(train + 2010 + silent_ms)])) == expected


@pytest.mark.parametrize(("last_rise", "closing"), [(989, "retracted"), (990, "offset")])
def test_a_discharge_lasts_a_second(last_rise, closing):
    assert count_spikes([0, 200, 400, 600, 800, last_rise])[-1].type == closing


def line_length(runs, size=100.0, **settings):
    """At 25 points a second; an event spans its points' 40 ms each."""
    own = spikewave.LineLengthSettings(**settings)
    rule = LineLengthRule(Clock(0, 25.0, lag=-0.5), 0, own, lambda a, b: np.array([size, 0]))
    return closed(apply(rule, marks_of(runs, 1000)))


@pytest.mark.parametrize(
    ("runs", "settings", "expected"),
    [
        ([(25, 2)], {}, []),
        ([(25, 3)], {}, [("abnormal", 1, 1.12)]),
        ([(25, 125)], {}, [("abnormal", 1, 6)]),
        ([(25, 126)], {}, [("seizure", 1, 6.04)]),
        ([(25, 5), (31, 5)], {}, [("abnormal", 1, 1.44)]),
        ([(25, 5), (32, 5)], {}, [("abnormal", 1, 1.2), ("abnormal", 1.28, 1.48)]),
        ([(25, 5)], {"size": 250}, [("abnormal", 1, 1.2)]),
        ([(25, 5)], {"size": 250.1}, [("spike", 1, 1.2)]),
        ([(25, 5)], {"size": 500, "amplitude": "average"}, [("abnormal", 1, 1.2)]),
        ([(25, 5)], {"size": 501, "amplitude": "average"}, [("spike", 1, 1.2)]),
        ([(25, 6)], {"mode": "swd"}, []),
        ([(25, 7)], {"mode": "swd", "size": 900}, [("abnormal", 1, 1.28)]),
        ([(25, 25)], {"mode": "swd"}, [("abnormal", 1, 2)]),
        ([(25, 26)], {"mode": "swd"}, [("seizure", 1, 2.04)]),
    ],
)
def test_line_length_classes(runs, settings, expected):
    assert line_length(runs, **settings) == expected


@given(st.lists(st.tuples(st.integers(5, 200), st.integers(1, 9)), max_size=30))
def test_line_length_events_are_an_opening_and_then_a_closing(runs):
    hits = marks_of(runs, 1000)[:, 0].cumsum() > 0
    opened = ndimage.binary_opening(hits, np.ones(3, bool))
    labelled, _ = ndimage.label(ndimage.binary_closing(opened.repeat(16), np.ones(17, bool)))
    expected = [(part.start / 400, part.stop / 400) for (part,) in ndimage.find_objects(labelled)]
    assert [(start, end) for _, start, end in line_length(runs)] == expected


def ridge(*corners):
    """A ridge through (ms, height) corners, against a threshold of 5."""
    line = np.interp(np.arange(5000), *zip((0, 2), *corners, (4999, 2), strict=True))
    rule = RidgeRule(MS, 0, spikewave.RidgeSettings(), lambda a, b: ("rhythmic", {}))
    found = apply(rule, mark_ridge(line[:, None], np.array([5.0]), np.zeros((2, 1))))
    return [(start, end) for _, start, end in closed(found)]


@pytest.mark.parametrize(("end", "expected"), [(1499, []), (1500, [(1, 1.5)])])
def test_ridge_events_reach_to_their_minima_and_last_half_a_second(end, expected):
    assert ridge((1000, 1), (1200, 6), (end, 1)) == expected


@pytest.mark.parametrize(("gap", "expected"), [(142, [(1, 3)]), (143, [(1, 2), (2.143, 3)])])
def test_ridge_events_merge_within_a_seventh_of_a_second(gap, expected):
    corners = [(1000, 1), (1500, 9), (2000, 1), (2070, 2), (2000 + gap, 1), (2900, 5.5), (3000, 1)]
    assert ridge(*corners) == expected


@given(st.integers(0, 999))
def test_the_ridge_threshold_gives_the_most_events(seed):
    line = ndimage.gaussian_filter1d(np.random.default_rng(seed).lognormal(size=2000), 3)
    edges = np.histogram_bin_edges(line, 100)
    levels = (edges[1:] + edges[:-1]) / 2
    counts = [ndimage.label(line >= level)[1] for level in levels]
    assert busiest_level(line) == pytest.approx(levels[np.argmax(counts)])


@pytest.mark.parametrize(
    ("crossings_ms", "expected"),
    [((0, 4), []), ((0, 10, 20), [("hfo", 1, 1.02)]), ((0, 10, 21), []), ((0, 11, 21), [])],
)
def test_three_crossings_within_10_ms_steps_are_an_hfo(crossings_ms, expected):
    rule = BurstRule(MS, 0, spikewave.HfoSettings())
    assert closed(apply(rule, marks_of([(1000 + at, 1) for at in crossings_ms]))) == expected


@pytest.mark.parametrize(("count", "apart", "bursts"), [(4, 500, 0), (5, 500, 1), (5, 501, 0)])
def test_five_spikes_within_half_second_steps_are_a_burst(count, apart, bursts):
    rule = BurstRule(MS, 0, spikewave.SpikesSettings())
    found = closed(apply(rule, marks_of([(1000 + k * apart, 1) for k in range(count)])))
    assert [kind for kind, _, _ in found] == ["spike"] * count + ["burst"] * bursts
