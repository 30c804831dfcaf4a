"""Under NUMBA_DISABLE_JIT=1, where a debugger can follow, every detector gives the same events."""

import os
import pickle
import subprocess
import sys

import numpy as np
import pytest

import spikewave
from tests.conftest import ROOT
from tests.helpers import of_type, simulate

SHORT = [(7, 10), (13, 13.7), (16, 19), (21, 23, "chewing")]
LONG = [(18, 26, "seizure"), (29, 31)]
LOOP = {"veto_channel": 2, "repeat_s": 1, "refractory_s": 1}
CASES = {
    "network": (200, 1, SHORT, {}),
    "rules": (500, 3, SHORT, {"swd": {"method": "rules"}}),
    "rules, closed loop": (200, 2, SHORT, {"swd": {"method": "rules"}, "trigger": LOOP}),
    "spike-count": (100, 1, LONG, {"detectors": ["spike-count"]}),
    "line-length": (100, 1, LONG, {"detectors": ["line-length"]}),
    "ridge": (100, 1, LONG, {"detectors": ["ridge"], "ridge": {"classify_by": "harmonics"}}),
    "spikes": (100, 1, LONG, {"detectors": ["spikes"]}),
    "hfo": (250, 1, LONG, {"detectors": ["hfo"], "hfo": {"band_hz": (20, 60), "interval_s": 0.2}}),
}


def events_of(name):
    """A glitch, a dropout in a discharge, a rail and a gap are all in it."""
    rate_hz, width, scenes, settings = CASES[name]
    samples = simulate(scenes[-1][1] + 1, scenes, rate_hz=rate_hz, n_channels=width)
    samples[round(6.2 * rate_hz)] += 9000
    samples[round(18 * rate_hz) : round(18.4 * rate_hz), 0] = np.nan
    samples[round(20.1 * rate_hz) : round(20.22 * rate_hz), 0] = 20_000
    info = spikewave.StreamInfo(rate_hz, list("abc"[:width]))
    with spikewave.Rig(info, spikewave.Settings(**settings)) as rig:
        rig.arm()
        events = rig.process(samples)
        events += rig.process(spikewave.Chunk(samples[:rate_hz], len(samples) + 50))
        return events + rig.finish()


@pytest.mark.parametrize("name", CASES)
def test_plain_python_gives_the_same_events(name):
    program = (
        "import pickle, sys, numba; from tests.online.detectors.test_uncompiled import events_of\n"
        "assert numba.config.DISABLE_JIT; pickle.dump(events_of(sys.argv[1]), sys.stdout.buffer)"
    )
    done = subprocess.run(
        [sys.executable, "-W", "error", "-c", program, name],
        cwd=ROOT,
        env=os.environ | {"NUMBA_DISABLE_JIT": "1"},
        capture_output=True,
    )
    assert done.returncode == 0, done.stderr.decode()
    compiled = events_of(name)
    assert of_type(compiled, "onset")
    assert pickle.loads(done.stdout) == compiled
