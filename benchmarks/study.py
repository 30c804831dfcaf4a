"""`spikewave batch` on a study, beside MNE and scipy."""

import argparse
import shutil
import tempfile
from pathlib import Path

from benchmarks.eeg import write_recording
from benchmarks.processes import machine, measure
from benchmarks.replay import PEER

_PEER_ON_ALL_CORES = f"""
import concurrent.futures, multiprocessing, pathlib, sys
def one(path):
    sys.argv[1] = path
    exec({PEER!r}, {{}})
with concurrent.futures.ProcessPoolExecutor(mp_context=multiprocessing.get_context("fork")) as pool:
    list(pool.map(one, sorted(pathlib.Path(sys.argv[1]).iterdir())))
"""


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--files", type=int, default=400)
    options = parser.parse_args()
    print(f"{options.files} files of 20 minutes, 4 channels at 1 kHz; {machine()}\n")
    with tempfile.TemporaryDirectory() as scratch:
        first, study = Path(scratch, "first.edf"), Path(scratch, "study")
        write_recording(first, 1200, 4)
        study.mkdir()
        for number in range(options.files):
            shutil.copy(first, study / f"rat{number}.edf")
        measure(["-m", "spikewave", "replay", str(first)])
        ours = measure(["-m", "spikewave", "batch", str(study), "--out", f"{scratch}/out"])
        assert len(list(Path(scratch).glob("out/files/*.csv"))) == options.files
        peer = measure(["-c", _PEER_ON_ALL_CORES, str(study)])
        print(f"batch {ours.wall_s:.0f} s; the peer {peer.wall_s:.0f} s")
        print(f"The peer's time over ours: {peer.wall_s / ours.wall_s:.2f}")


if __name__ == "__main__":
    main()
