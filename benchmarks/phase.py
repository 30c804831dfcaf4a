"""Phase-locked triggers: the phase achieved on real EEG, and when the byte leaves, live."""

import argparse
import os
import select
import subprocess
import sys
import tempfile
import threading
import time
from pathlib import Path

import numpy as np

import spikewave
from benchmarks.processes import cores_awake
from offline_replay.results.phases import phase_groups

RATE_HZ, ROWS = 1000, 20
PHASES_DEG = (0, 90, 180, 270)
RECORDINGS = ("gaers", "wagrij", "scn8a", "r43q")


def _listen(port: int, arrivals: list[float], stop: threading.Event) -> None:
    while not stop.is_set():
        if select.select([port], [], [], 0.1)[0]:
            arrivals += [time.perf_counter()] * len(os.read(port, 64))


def live(seconds: int, folder: Path) -> tuple[np.ndarray, np.ndarray]:
    """Return how late each byte came, and how late the chunk after its due time, in ms."""
    scenes = [spikewave.Label(start, start + 2) for start in range(5, seconds - 3, 4)]
    animal = spikewave.Simulation(seconds, rate_hz=RATE_HZ, n_channels=1, scenes=scenes)
    samples, (master, slave) = animal.read(0, seconds), os.openpty()
    policy = spikewave.TriggerSettings(phase_deg=PHASES_DEG)
    spikewave.save_settings(spikewave.Settings(trigger=policy), folder / "rig.toml")
    arrivals, stop = list[float](), threading.Event()
    threading.Thread(target=_listen, args=(master, arrivals, stop)).start()
    with spikewave.open_sender("zmq:tcp://127.0.0.1:*", animal.info) as sender:
        command = f"run {sender.address} --config rig.toml --arm --events log --seconds {seconds}"
        command += f" --wait 60 --trigger serial:{os.ttyname(slave)}?ready_ms=0"
        arguments = [sys.executable, "-m", "spikewave", *command.split()]
        with subprocess.Popen(arguments, cwd=folder, stderr=subprocess.DEVNULL):
            sender.wait_for_receiver(60)
            began = time.perf_counter()
            for row in range(0, len(samples), ROWS):
                time.sleep(max(0.0, began + (row + ROWS) / RATE_HZ - time.perf_counter()))
                sender.send(spikewave.Chunk(samples[row : row + ROWS], row))
    stop.set()
    events = spikewave.read_events(folder / "log")
    triggers = [each for each in events if isinstance(each, spikewave.TriggerEvent)]
    due_s = np.array([each.due_s for each in triggers if each.action == "delivered"])
    return 1000 * (np.array(arrivals) - began - due_s), 1000 * (-due_s % (ROWS / RATE_HZ))


def errors_deg(path: Path) -> tuple[int, list[float]]:
    """Return the number of triggers of a dry run at each phase, and the errors that can be told."""
    count, errors = 0, []
    with spikewave.open_recording(path, channels=[1], unit="uV") as recording:
        for phase_deg in PHASES_DEG:
            policy = spikewave.TriggerSettings(on="confirmed", phase_deg=phase_deg)
            with spikewave.Rig(recording.info, spikewave.Settings(trigger=policy)) as rig:
                rig.arm()
                events = [event for chunk in recording.chunks() for event in rig.process(chunk)]
            triggers = [each for each in events if isinstance(each, spikewave.TriggerEvent)]
            for group in phase_groups(triggers, recording):
                count, errors = count + group.count, errors + group.errors_deg
    return count, errors


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=int, default=130)
    parser.add_argument("--recordings", type=Path, default=Path("../shared/recordings"))
    options = parser.parse_args()
    print(
        "| Recording | Triggers | Measurable | Median error, degrees | p90 |\n|---|---|---|---|---|"
    )
    for path in filter(Path.exists, (options.recordings / f"{n}.edf" for n in RECORDINGS)):
        count, errors = errors_deg(path)
        sizes = np.percentile(np.abs(errors), (50, 90)) if errors else ()
        print("", path.stem, count, len(errors), *map(round, sizes), "", sep=" | ")
    with tempfile.TemporaryDirectory() as folder, cores_awake():
        ours, by_chunk = live(options.seconds, Path(folder))
    print("\n| From the due time | Bytes | Median, ms | Worst, ms |\n|---|---|---|---|")
    for name, own in (("spikewave", ours), ("Waiting for the next chunk, at best", by_chunk)):
        print(f"| {name} | {len(own)} | {np.median(np.abs(own)):.2f} | {np.abs(own).max():.2f} |")


if __name__ == "__main__":
    main()
