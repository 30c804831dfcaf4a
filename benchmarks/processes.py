"""Timing whole programs, start-up included."""

import os
import platform
import statistics
import subprocess
import sys
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass

import psutil

# Linux may share the processor out by session, so the spinners must not be charged to ours.
_SPIN = """
import contextlib, os, pathlib, sys, time
parent = os.getppid()
time.sleep(0.2 * int(sys.argv[1]))
with contextlib.suppress(OSError):
    pathlib.Path("/proc/self/autogroup").write_text("19")
os.sched_setscheduler(0, os.SCHED_IDLE, os.sched_param(0))
os.sched_setaffinity(0, [int(sys.argv[1])])
while os.getppid() == parent:
    os.sched_yield()
"""


@dataclass(frozen=True)
class Cost:
    """What one run of a program took."""

    wall_s: float
    peak_mb: float


def measure(arguments: Sequence[str]) -> Cost:
    """Run Python with these arguments, sampling its resident memory every 5 ms."""
    started_at, peak = time.perf_counter(), 0
    quiet = subprocess.DEVNULL
    with psutil.Popen([sys.executable, *arguments], stdout=quiet, stderr=quiet) as process:
        while process.poll() is None:
            with suppress(psutil.NoSuchProcess):
                peak = max(peak, process.memory_info().rss)
            time.sleep(0.005)
        if process.returncode:
            raise RuntimeError(f"{arguments} failed")
    return Cost(time.perf_counter() - started_at, peak / 1e6)


def interleaved(programs: Mapping[str, Sequence[str]], rounds: int) -> dict[str, list[Cost]]:
    """Run the programs in turn, after one round that only warms the caches."""
    runs = [{name: measure(each) for name, each in programs.items()} for _ in range(rounds + 1)]
    return {name: [run[name] for run in runs[1:]] for name in programs}


def spread(values: Sequence[float], digits: int = 2) -> str:
    """Give the median and the range."""
    low, middle, high = min(values), statistics.median(values), max(values)
    return f"{middle:.{digits}f} ({low:.{digits}f}-{high:.{digits}f})"


def machine() -> str:
    """Describe the hardware."""
    cores, python = psutil.cpu_count(), platform.python_version()
    return f"{platform.system()} {platform.machine()}, {cores} cores, Python {python}"


@contextmanager
def cores_awake() -> Iterator[None]:
    """Keep every core from idling, with work of the lowest priority.

    A virtual machine gives up an idle core, and getting it back can take milliseconds. That says
    nothing of either program, and is what a rig's "high performance" power plan avoids.
    """
    commands = [[sys.executable, "-c", _SPIN, str(core)] for core in os.sched_getaffinity(0)]
    spinners = [subprocess.Popen(command, start_new_session=True) for command in commands]
    try:
        yield
    finally:
        for each in spinners:
            each.kill()
            each.wait()
