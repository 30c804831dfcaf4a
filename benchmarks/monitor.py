"""What recording and two open pages add to the time from sample to trigger, on 64 channels."""

import argparse
import functools
import re
import shutil
import subprocess
import sys
import tempfile
from contextlib import nullcontext
from pathlib import Path

from playwright.sync_api import Browser, sync_playwright

from benchmarks.loop import print_delays
from benchmarks.processes import cores_awake
from offline_replay import loop_latency

CHANNELS = 64


def run(
    source: str, target: str, seconds: float, *, watched: bool, browser: Browser | None = None
) -> None:
    """Be the relay, through the command line. The pages show all the channels."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "rig.toml").write_text("[trigger]\nmax_per_minute = 1000\n")
        command = [sys.executable, "-m", "spikewave", "run", source, "--trigger", target, "--arm"]
        command += ["--per-channel", "--config", "rig.toml", "--seconds", str(seconds)]
        command += ["--record", "run", "--monitor"] * watched
        pipes = {"stdin": subprocess.DEVNULL, "stderr": subprocess.PIPE}
        with subprocess.Popen(command, cwd=folder, text=True, **pipes) as process:
            pages = [browser.new_page() for _ in range(2)] if browser else []
            url = pages and re.search(r"http\S+", process.stderr.readline())[0]
            for page in pages:
                page.goto(url)
                page.get_by_text(f"of {CHANNELS}").first.click()
                page.click("#all")
                page.keyboard.press("Escape")
            process.communicate()
            for page in pages:
                assert f"{CHANNELS} of {CHANNELS}" in page.inner_text("#chosen")
                page.close()
        assert process.returncode == 0


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=40.0)
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--let-idle", action="store_true", help="do not keep the cores awake")
    options = parser.parse_args()
    offline = ["--disable-gpu", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"]
    with sync_playwright() as driver, nullcontext() if options.let_idle else cores_awake():
        browser = driver.chromium.launch(executable_path=shutil.which("chromium"), args=offline)
        relays = {
            "Recording and two pages": functools.partial(run, watched=True, browser=browser),
            "Neither": functools.partial(run, watched=False),
        }
        rounds = [
            {
                name: loop_latency.sample_to_trigger("zmq", options.seconds, relay, CHANNELS)
                for name, relay in relays.items()
            }
            for _ in range(options.rounds)
        ]
    print_delays(rounds, "Neither")


if __name__ == "__main__":
    main()
