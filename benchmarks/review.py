"""How soon a review of a day opens, and how long a step takes; beside reading the day with MNE."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path
from shutil import which

import numpy as np
from playwright.sync_api import sync_playwright

from benchmarks.eeg import write_recording
from benchmarks.processes import measure, spread
from benchmarks.replay import repeated

_PEER = "import mne, sys; mne.io.read_raw_edf(sys.argv[1]).get_data(start=0, stop=10_000)"
_STEP = """async () => {
    const frame = () => new Promise(requestAnimationFrame);
    const began = performance.now();
    dispatchEvent(new KeyboardEvent("keydown", { key: "a" }));
    do await frame(); while (document.querySelector("main").ariaBusy === "true");
    const drawn = performance.now() - began;
    while (saved.textContent !== "All saved") await frame();
    return [drawn, performance.now() - began];
}"""


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch, sync_playwright() as driver:
        write_recording(first := Path(scratch, "first.edf"), 864, 8)
        day = str(repeated(first, Path(scratch, "day.edf"), 100))
        measure(["-m", "spikewave", "replay", day])
        offline = ["--disable-quic", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"]
        browser = driver.chromium.launch(executable_path=which("chromium"), args=offline)
        opened_s, peer_s, steps_ms = [], [], []
        for _ in range(5):
            page, began = browser.new_page(), time.perf_counter()
            command = [sys.executable, "-m", "spikewave", "review", day, "--no-browser"]
            with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
                page.goto(next(line for line in process.stderr if "http" in line).split()[-1])
                page.wait_for_selector("main[aria-busy=false]")
                opened_s.append(time.perf_counter() - began)
                steps_ms += [page.evaluate(_STEP) for _ in range(400)]
                counts = page.inner_text("#counts")
                process.terminate()
            page.close()
            peer_s.append(measure(["-c", _PEER, day]).wall_s)
    print(f"At the end: {counts}\n\n| | Measured |\n|---|---|")
    print(f"| From the command to the first trace, s | {spread(opened_s)} |")
    print(f"| MNE opening the file and reading 10 s, s | {spread(peer_s)} |")
    for name, own in zip(("drawn", "saved"), np.transpose(steps_ms), strict=True):
        print(f"| From a key until {name}: p50, p99, ms | {np.percentile(own, (50, 99)).round()} |")


if __name__ == "__main__":
    main()
