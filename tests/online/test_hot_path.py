"""What must never happen on the detecting thread, and what a stream's width must not change."""

import copy
import gc
import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import spikewave
from online.dsp.jit import on_compile
from tests.helpers import Live, detect, episodes, new_engine, of_type, simulate

SCENES = [(t, t + 3) for t in range(8, 200, 8)]


def test_a_live_run_compiles_nothing_collects_nothing_and_does_not_grow():
    samples, seen, sizes = simulate(200, SCENES, rate_hz=250, n_channels=3), [], []
    samples[20_000:20_500, 1] = np.nan
    source = Live(spikewave.StreamInfo(250, list("abc")), samples, 10, tracemalloc.start)

    def sink(event):
        if getattr(event, "state", None) == "started":
            gc.callbacks.append(note)
        if event.type == "latency" and tracemalloc.is_tracing():
            sizes.append(tracemalloc.get_traced_memory()[0])
        if getattr(event, "state", None) == "finished":
            gc.callbacks.remove(note)
        if not tracemalloc.is_tracing():  # Enough garbage to start a collector that is on.
            cycle = [[] for _ in range(50)]
            cycle.append(cycle)

    def note(*_):
        seen.append("collection")

    with spikewave.Rig(source.info, trigger=lambda event: None) as rig:
        rig.arm()
        try:
            with on_compile(lambda: seen.append("compiling")):
                summary = spikewave.run_live(source, rig, [sink], seconds=199)
        finally:
            tracemalloc.stop()
    assert summary.triggers[0].decisions == {"delivered": len(SCENES)}
    assert seen == []
    assert gc.isenabled()
    assert sizes[-2] - sizes[2] < 50_000


@given(st.integers(1, 40), st.data())
def test_a_channel_gives_the_same_episodes_in_any_column(width, data):
    column = data.draw(st.integers(0, width - 1))
    alone = simulate(20, [(7, 10), (14, 14.6)], rate_hz=250)
    others = np.roll(alone, 700) * np.arange(width)
    others[:, column] = alone[:, 0]
    found = [e for e in detect(others, 250, per_channel=True) if e.subject == f"c{column}"]
    fields = ("type", "start_s", "end_s", "decided_s", "spike_count", "amplitude")
    expected = episodes(detect(alone, 250, per_channel=True))
    assert (
        [[e[f] for f in fields] for e in episodes(found)]
        == [[e[f] for f in fields] for e in expected]
        != []
    )


def test_hundreds_of_calls_in_one_chunk_are_all_made():
    samples = np.tile(simulate(30, SCENES[:3], rate_hz=250), (1, 203))
    assert len(of_type(detect(samples, 250, per_channel=True), "offset")) == 3 * 203


def test_a_copy_of_an_engine_goes_its_own_way():
    samples, engine = simulate(20, [(8, 12)]), new_engine()
    engine.process(samples[:9000])
    twin = copy.deepcopy(engine)
    assert twin.process(samples[9000:]) == engine.process(samples[9000:]) != []


@pytest.mark.parametrize("offset", [0, 1])
def test_samples_may_be_read_only_or_unaligned(offset):
    samples, compiled = simulate(15, [(8, 12)]), []
    odd = np.frombuffer(bytes(offset) + samples.tobytes(), "f4", offset=offset).reshape(-1, 1)
    engine = new_engine()
    with on_compile(lambda: compiled.append(True)):
        assert engine.process(odd) == detect(samples) != []
    assert compiled == []
