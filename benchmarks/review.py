"""How soon a review of a day opens, and how long a step takes; beside reading the day with MNE."""

import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from shutil import which

import numpy as np
import psutil
from playwright.sync_api import Browser, sync_playwright

from benchmarks.processes import Cost, measure, spread
from benchmarks.replay import recording

_PEER = "import mne, sys; mne.io.read_raw_edf(sys.argv[1]).get_data(start=0, stop=10_000)"
_STEP = """async (key) => {
    const frame = () => new Promise(requestAnimationFrame);
    const began = performance.now();
    dispatchEvent(new KeyboardEvent("keydown", { key }));
    do await frame(); while (document.querySelector("main").ariaBusy === "true");
    const drawn = performance.now() - began;
    while (saved.textContent !== "All saved") await frame();
    return [drawn, performance.now() - began];
}"""


@contextmanager
def chromium() -> Iterator[Browser]:
    """Start a browser that reaches nothing but loopback."""
    offline = ["--disable-quic", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"]
    with sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=which("chromium"), args=offline)


def reviewed(browser: Browser, path: str, keys: str) -> tuple[Cost, list[list[float]]]:
    """Return the cost up to the first trace, and each step's ms until it is drawn and saved."""
    command = [sys.executable, "-m", "spikewave", "review", path, "--no-browser"]
    with browser.new_page() as page:
        began = time.perf_counter()
        with psutil.Popen(command, stderr=subprocess.PIPE, text=True) as process:
            page.goto(next(line for line in process.stderr if "http" in line).split()[-1])
            page.wait_for_selector("main[aria-busy=false]")
            opening = Cost(time.perf_counter() - began, process.memory_info().rss / 1e6)
            steps_ms = [page.evaluate(_STEP, key) for key in keys]
            process.terminate()
    return opening, steps_ms


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch, chromium() as browser:
        day = str(recording(Path(scratch), 24, 8, 1000))
        measure(["-m", "spikewave", "replay", day])
        opened_s, peer_s, steps_ms = [], [], []
        for _ in range(5):
            opening, steps = reviewed(browser, day, "a" * 400)
            opened_s.append(opening.wall_s)
            steps_ms += steps
            peer_s.append(measure(["-c", _PEER, day]).wall_s)
    print("| | Measured |\n|---|---|")
    print(f"| From the command to the first trace, s | {spread(opened_s)} |")
    print(f"| MNE opening the file and reading 10 s, s | {spread(peer_s)} |")
    for name, own in zip(("drawn", "saved"), np.transpose(steps_ms), strict=True):
        print(f"| From a key until {name}: p50, p99, ms | {np.percentile(own, (50, 99)).round()} |")


if __name__ == "__main__":
    main()
