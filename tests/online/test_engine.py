import itertools
import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from online.dsp.jit import on_compile
from spikewave import Chunk, Engine, InputError, Simulation, StreamInfo
from tests.helpers import detect, episodes, new_engine, of_type, simulate, types, whole


@st.composite
def streams(draw):
    """A minute of a random animal, with random dropouts."""
    rate_hz = draw(st.sampled_from([92.59, 250, 1000, 1500]))
    width = draw(st.integers(1, 4))
    samples = whole(
        Simulation(60, rate_hz=rate_hz, n_channels=width, seed=draw(st.integers(0, 99)))
    )
    for _ in range(draw(st.integers(0, 3))):
        start = round(draw(st.floats(11, 55)) * rate_hz)
        rows = slice(start, start + round(draw(st.floats(0.01, 3)) * rate_hz))
        samples[rows, draw(st.integers(0, width - 1))] = draw(st.sampled_from([0, np.nan, np.inf]))
    return samples, rate_hz, draw(st.booleans())


def feed(engine, samples, sizes, gap_at, gap):
    events, row = [], 0
    for size in itertools.cycle(sizes):
        end = min(row + size, gap_at if row < gap_at else len(samples))
        events += engine.process(Chunk(samples[row:end], row + gap * (row >= gap_at)))
        if (row := end) == len(samples):
            return events + engine.finish()
    return None


@given(
    streams(), st.lists(st.integers(0, 900), max_size=5), st.integers(1, 5000), st.integers(0, 99)
)
def test_events_do_not_depend_on_chunk_size(stream, sizes, gap_at, gap):
    samples, rate_hz, per_channel = stream
    runs = [
        feed(
            new_engine(samples.shape[1], rate_hz, per_channel=per_channel), samples, s, gap_at, gap
        )
        for s in ([len(samples)], [*sizes, 7])
    ]
    assert runs[0] == runs[1]
    assert runs[0]


def test_one_sample_at_a_time_gives_each_event_at_its_own_sample():
    samples, engine = simulate(14, [(8, 11)]), new_engine()
    events = []
    for index, row in enumerate(samples):
        for event in engine.process(row[None]):
            assert event.decided_s == index / 1000
            events.append(event)
    assert events == detect(samples)
    assert types(events) == ["onset", "confirmed", "offset"]


@given(streams(), st.integers(0, 99))
def test_events_do_not_depend_on_later_samples(stream, pick):
    samples, rate_hz, per_channel = stream
    events = detect(samples, rate_hz, per_channel=per_channel)
    last_s = events[pick % len(events)].decided_s
    samples[round(last_s * rate_hz) + 1 :] = 1e4
    changed = detect(samples, rate_hz, per_channel=per_channel)
    assert [e for e in changed if e.decided_s <= last_s] == [
        e for e in events if e.decided_s <= last_s
    ]


@given(streams(), st.integers(1, 5000), st.integers(0, 999))
def test_every_episode_follows_the_grammar(stream, gap_at, gap):
    samples, rate_hz, per_channel = stream
    engine = new_engine(samples.shape[1], rate_hz, per_channel=per_channel)
    events = feed(engine, samples, [999], gap_at, gap)
    assert [event.seq for event in events] == list(range(len(events)))
    assert events == sorted(events, key=lambda event: event.decided_s)
    for number in {event.id for event in events} - {None}:
        own = [event for event in events if event.id == number]
        assert re.fullmatch("onset (confirmed offset|retracted)", " ".join(types(own)))
        assert [event.end_s is None for event in own] == [True] * (len(own) - 1) + [False]
        assert own[-1].start_s <= own[-1].end_s <= own[-1].decided_s
        assert own[-1].type == "retracted" or own[-1].duration_s > 0.98


def test_a_gap_closes_the_episode_counts_as_time_and_causes_no_transient():
    samples, engine = simulate(30, [(10, 14), (22, 25)]), new_engine()
    events = engine.process(Chunk(samples[:12_000], 700))
    events += engine.process(Chunk(samples[17_000:] + 30_000, 17_700))
    assert types(events) == ["onset", "confirmed", "offset", "gap", "onset", "confirmed", "offset"]
    assert (events[2].reason, events[3].start_s, events[3].end_s) == ("gap", 12, 17)
    assert events[4].start_s == pytest.approx(22, abs=0.1)


def test_finish_closes_the_open_episode_once():
    engine = new_engine()
    engine.process(simulate(13, [(10, 20)]))
    (closing,) = engine.finish()
    assert (closing.type, closing.reason, engine.finish()) == ("offset", "end_of_stream", [])
    with pytest.raises(InputError, match="new Engine"):
        engine.process(np.zeros((1, 1)))


def test_channels_are_one_animal_unless_told_otherwise():
    samples = np.hstack([simulate(25, [(11, 16)], seed=1), simulate(25, [(10, 14)], seed=2)])
    (merged,) = of_type(detect(samples), "offset")
    assert (merged.subject, merged.channel) == ("animal", "c1")
    assert (merged.start_s, merged.end_s) == pytest.approx((10, 16), abs=0.1)
    apart = of_type(detect(samples, per_channel=True), "offset")
    assert [(event.subject, round(event.start_s)) for event in apart] == [("c1", 10), ("c0", 11)]


def test_1024_animals_at_once():
    samples = np.tile(simulate(12, [(7, 9)], rate_hz=250), 1024)
    assert len(of_type(detect(samples, 250, per_channel=True), "offset")) == 1024


def test_emg_is_not_searched(caplog):
    samples = np.hstack([simulate(20), simulate(20, [(10, 14)])])
    assert Engine(StreamInfo(1000, ["EEG", "EMG"])).process(samples) == []
    assert "EMG" in caplog.text


def test_any_array_layout_gives_the_same_events_without_compiling():
    samples = simulate(16, [(10, 13)], n_channels=2).round()
    frozen = samples.copy()
    frozen.flags.writeable = False
    expected = episodes(detect(samples))
    layouts = (frozen, np.asfortranarray(samples), samples.astype("i2"), samples.astype(">f8"))
    with on_compile(lambda: pytest.fail("compiled after the start")):
        for layout in layouts:
            assert episodes(detect(layout)) == expected


@pytest.mark.parametrize(
    ("samples", "cause"),
    [
        (np.zeros((2, 50)), "Transpose"),
        (np.zeros((50, 3)), r"\(50, 3\).*\(n, 2\)"),
        (np.zeros(50), r"\(n, 2\)"),
        (np.zeros((5, 2, 1)), r"\(n, 2\)"),
        ([[1, 2], [3]], "differ in length"),
        ([["a", "b"]], "real numbers"),
        (None, "real numbers"),
    ],
)
def test_wrong_arrays_are_refused(samples, cause):
    with pytest.raises(InputError, match=cause):
        new_engine(2).process(samples)


def test_chunks_out_of_order_are_refused():
    engine = new_engine()
    engine.process(Chunk(np.zeros((10, 1)), 0))
    with pytest.raises(InputError, match="in order"):
        engine.process(Chunk(np.zeros((10, 1)), 5))


@pytest.mark.parametrize(
    ("width", "rate_hz", "cause"), [(1, 89, "90 to 30000"), (1, 31e3, "90 to"), (1025, 250, "1024")]
)
def test_limits(width, rate_hz, cause):
    with pytest.raises(InputError, match=cause):
        new_engine(width, rate_hz)


def test_states_follow_the_animal():
    samples, engine = simulate(20, [(10, 14)]), new_engine()
    samples[18_000:] = 0
    seen = [engine.states()[0].state]
    for part in np.split(samples, 200):
        engine.process(part)
        seen.append(engine.states()[0].state)
    expected = ["warming up", "watching", "onset", "confirmed", "watching", "no signal"]
    assert [state for state, _ in itertools.groupby(seen)] == expected
