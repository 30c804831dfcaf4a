"""How soon the command line answers, and how soon a run takes its first sample."""

import os
import subprocess
import sys
import tempfile
import time

import spikewave
from benchmarks.processes import interleaved, spread
from stream.address import open_sender


def ready_s(**environment: str) -> float:
    """Return the time from starting `run` to its `started` event, on a stream that is flowing."""
    animal = spikewave.Simulation(1)
    chunk = spikewave.Chunk(animal.read(0, 0.01))
    with open_sender("zmq:tcp://127.0.0.1:*", animal.info) as sender:
        began = time.perf_counter()
        command = [sys.executable, "-m", "spikewave", "run", sender.address, "--events", "-"]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
        with subprocess.Popen(command, env=os.environ | environment, **pipes) as process:
            sender.wait_for_receiver(120)
            sender.send(chunk)
            assert b"started" in process.stdout.readline()
            taken_s = time.perf_counter() - began
            process.terminate()
    return taken_s


def main() -> None:
    programs = {
        "`spikewave --help`": ["-m", "spikewave", "--help"],
        "Importing scipy.signal": ["-c", "import scipy.signal"],
    }
    times_s = {name: [r.wall_s for r in runs] for name, runs in interleaved(programs, 7).items()}
    with tempfile.TemporaryDirectory() as cache:
        first, *later = (ready_s(NUMBA_CACHE_DIR=cache) for _ in range(8))
    times_s |= {"`run`, to its first sample": later, "The same, compiling first": [first]}
    print("| | Seconds |\n|---|---|")
    for name, own in times_s.items():
        print(f"| {name} | {spread(own)} |")


if __name__ == "__main__":
    main()
