"""What recording and two open pages add to the time from sample to trigger, on 64 channels."""

import argparse
import os
import re
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, nullcontext
from functools import partial
from pathlib import Path
from typing import Any

from playwright.sync_api import Browser, sync_playwright

from benchmarks.loop import print_delays
from benchmarks.processes import cores_awake
from offline_replay import loop_latency
from online.realtime import ask_for_prompt_wakeups

CHANNELS = 64


@contextmanager
def in_browser(browser: Browser, url: str) -> Iterator[None]:
    """Hold a page open, with all the channels shown."""
    with browser.new_page() as page:
        page.goto(url)
        page.get_by_text(f"of {CHANNELS}").first.click()
        page.click("#all")
        page.keyboard.press("Escape")
        yield
        assert f"{CHANNELS} of {CHANNELS}" in page.inner_text("#chosen")


def run(source: str, target: str, seconds: float, page: Callable[[str], Any] | None = None) -> None:
    """Be the relay, through the command line."""
    with tempfile.TemporaryDirectory() as folder, ExitStack() as pages:
        Path(folder, "rig.toml").write_text("[trigger]\nmax_per_minute = 1000\n")
        command = [sys.executable, "-m", "spikewave", "run", source, "--trigger", target, "--arm"]
        command += ["--per-channel", "--config", "rig.toml", "--seconds", str(seconds)]
        command += ["--record", "run", "--monitor"] * bool(page)
        pipes = {"stdin": subprocess.DEVNULL, "stderr": subprocess.PIPE}
        with subprocess.Popen(command, cwd=folder, text=True, **pipes) as process:
            if page:
                url = re.search(r"http\S+", process.stderr.readline())[0]
                for _ in range(2):
                    pages.enter_context(page(url))
            process.communicate()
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
        # For the stand-in amplifier, and after the browser has started, which would inherit it.
        ask_for_prompt_wakeups(real_time=True)
        print(f"Real-time priority: {os.sched_getscheduler(0) == os.SCHED_RR}\n")
        relays = {
            "Recording, and two pages in Chromium": partial(run, page=partial(in_browser, browser)),
            "Neither": run,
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
