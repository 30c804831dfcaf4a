"""What must never happen on the detecting thread, and what lanes must not change."""

import copy
import gc
import os
import shutil
import subprocess
import sys
import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import spikewave
from online import baseline
from online.jit import on_compile
from stream.live import Source
from tests.conftest import ROOT
from tests.helpers import detect, episodes, new_engine, of_type, simulate

SCENES = [(t, t + 3) for t in range(8, 200, 8)]


class Canned(Source):
    """Calls `at_half` halfway through its samples."""

    def __init__(self, samples, at_half):
        super().__init__()
        self.info = spikewave.StreamInfo(250, [f"c{n}" for n in range(samples.shape[1])])
        self._samples, self._at, self._at_half = samples, 0, at_half

    def _receive(self, timeout_s):
        if self._at == len(self._samples) // 2:
            self._at_half()
        self._deliver(spikewave.Chunk(self._samples[self._at : self._at + 10], self._at))
        self._at += 10

    def close(self):
        pass


def test_a_live_run_compiles_nothing_collects_nothing_and_does_not_grow():
    samples, seen, sizes = simulate(200, SCENES, rate_hz=250, n_channels=3), [], []
    samples[20_000:20_500, 1] = np.nan
    source = Canned(samples, tracemalloc.start)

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


def test_the_sorting_of_a_wide_baseline_is_spread_out():
    lateness = [baseline.lateness.py_func(c) for c in range(0, 1024, 8)]
    assert np.bincount(lateness).max() == 4
    assert max(lateness) < baseline.READING_S * 90


@given(st.integers(1, 40), st.data())
def test_a_channel_gives_the_same_episodes_in_any_lane(width, data):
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


def test_samples_may_be_read_only_and_a_start_needs_no_scipy_signal():
    program = (
        "import sys, numpy, spikewave.cli.detection, spikewave as s\n"
        "samples = numpy.frombuffer(bytes(400), 'f4').reshape(-1, 1)\n"
        "s.Engine(s.StreamInfo(1000, ['a'])).process(samples)\n"
        "assert 'scipy.signal' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", program], check=True)


@pytest.mark.skipif(os.name != "posix", reason="blocks the caches with files in their place")
def test_the_first_compile_is_announced_and_needs_no_cache(tmp_path, rat_edf):
    """Root can write anywhere, so each cache folder is made impossible instead."""
    for package in ("stream", "online", "offline_replay", "spikewave"):
        shutil.copytree(
            ROOT / package, tmp_path / package, ignore=shutil.ignore_patterns("__pycache__")
        )
    for module in tmp_path.rglob("__init__.py"):
        module.with_name("__pycache__").touch()
    environment = {k: v for k, v in os.environ.items() if k != "NUMBA_CACHE_DIR"}
    environment |= {"HOME": os.devnull, "XDG_CACHE_HOME": os.devnull}
    command = [sys.executable, "-m", "spikewave", "replay", rat_edf]
    done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "Compiling" in done.stderr
    assert done.stderr.count(" offset ") == 2
