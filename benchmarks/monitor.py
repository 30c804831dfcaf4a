"""The monitor on 64 channels: what it costs a trigger, how smooth it is, and how it ages."""

import argparse
import os
import re
import shutil
import subprocess
import sys
import tempfile
import threading
import time
import timeit
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import psutil
from playwright.sync_api import Browser, Page, sync_playwright

import spikewave
from benchmarks.loop import print_delays, signal_of
from benchmarks.processes import cores_awake
from offline_replay import loop_latency
from online.monitor.board import Board
from online.realtime import ask_for_prompt_wakeups
from tests.helpers import start
from tests.online.monitor.amplifier import address_of
from tests.online.monitor.scripted import DAY_S, episode, rack, trigger

CHANNELS = 64
ANIMALS = 16
CORES = sorted(os.sched_getaffinity(0))
PARTS = ("smoothness", "month", "triggers")
_DRAWN_AT = """seconds => new Promise((done) => {
    const [pen, times] = [document.getElementById("traces").getContext("2d"), []];
    pen.putImageData = function (...image) {
        times.push(performance.now());
        CanvasRenderingContext2D.prototype.putImageData.apply(this, image);
    };
    setTimeout(() => done(times), 1000 * seconds);
})"""


def show_all(page: Page) -> None:
    page.get_by_text(f"of {CHANNELS}").first.click()
    page.click("#all")
    page.keyboard.press("Escape")


def filter_all(page: Page) -> None:
    page.click("#filters")
    for name, hz in {"high_pass_hz": "1", "low_pass_hz": "70", "notch_hz": "50"}.items():
        page.select_option(f"#{name}", hz)
    page.check("#spectrogram")


def print_smoothness(browser: Browser, seconds: float) -> None:
    """Watch 16 animals of 4 channels at 1 kHz, all of which have their discharges at once."""
    views = {
        "One channel of each animal": lambda page: None,
        "All 64 channels": show_all,
        "Those with three filters, and a spectrogram": filter_all,
    }
    animals, stop = spikewave.Simulation(None, n_channels=CHANNELS), threading.Event()
    with ExitStack() as stack:
        config = Path(stack.enter_context(tempfile.TemporaryDirectory()), "rack.toml")
        table = '[[animals]]\nsubject = "rat {}"\nchannels = {}\n'
        numbers = np.arange(1, CHANNELS + 1).reshape(ANIMALS, -1).tolist()
        config.write_text("".join(table.format(n + 1, own) for n, own in enumerate(numbers)))
        sender = stack.enter_context(spikewave.open_sender("zmq:tcp://127.0.0.1:*", animals.info))
        amplifier = threading.Thread(target=partial(spikewave.play, animals, sender, stop=stop))
        amplifier.start()
        stack.callback(amplifier.join)
        stack.callback(stop.set)
        process = start("run", sender.address, "--config", config, "--wait", 60, "--monitor")
        stack.callback(process.terminate)
        page = stack.enter_context(browser.new_page(viewport={"width": 1366, "height": 768}))
        page.goto(address_of(process))
        threading.Thread(target=process.communicate, daemon=True).start()
        page.get_by_text(re.compile("Receiving · 0:1")).wait_for(timeout=120_000)
        print("| View of 10 s | Pictures a second | Between two: p99, ms |\n|---|---|---|")
        for name, choose in views.items():
            choose(page)
            page.wait_for_timeout(2000)
            waits_ms = np.diff(page.evaluate(_DRAWN_AT, seconds))
            print(f"| {name} | {1000 / waits_ms.mean():.1f} | {np.percentile(waits_ms, 99):.0f} |")


def print_month() -> None:
    """Give the server 30 days of 16 animals, each with an episode and a stimulus every minute."""
    board, number = Board(rack(ANIMALS, 4, 1000)), 0
    minute = np.random.default_rng(0).normal(0, 50, (60_000, CHANNELS)).astype(np.float32)
    questions = {
        "Traces": lambda: board.frame(None, 10, 900, list(range(CHANNELS))),
        "Episode list": lambda: board.listing("rat 1", "confirmed", 0),
        "Last 24 hours": lambda: board.timeline(is_day=True),
    }
    print(f"\n| Day | Memory, MB | {', ms | '.join(questions)}, ms |\n|---|---|---|---|---|")
    with board.signal:
        for at_s in range(0, 30 * DAY_S, 60):
            for name in board.setup.members:
                number += 1
                stimulus = trigger("delivered", at_s + 10.3, name, id=number)
                board.add_events([*episode(number, name, at_s + 10, at_s + 17), stimulus])
            board.clock.observe(at_s, at_s * 1.0001)
            day, left_s = at_s // DAY_S + 1, DAY_S - at_s % DAY_S
            if left_s == 60:  # One minute of samples a day moves the rings on by the whole day.
                board.signal.add(1000 * at_s, minute)
                board.evidence.add([at_s + 60.0], minute[:1])
                board.reach(at_s + 60)
            if left_s == 60 and day in (1, 5, 10, 20, 30):
                timers = [
                    timeit.Timer(each, timer=time.process_time) for each in questions.values()
                ]
                took = " | ".join(f"{50 * timer.timeit(20):.1f}" for timer in timers)
                print(f"| {day} | {psutil.Process().memory_info().rss / 1e6:.0f} | {took} |")


@contextmanager
def in_browser(browser: Browser, url: str) -> Iterator[None]:
    """Hold a page open, with all the channels shown."""
    with browser.new_page() as page:
        page.goto(url)
        show_all(page)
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
        pinned = partial(os.sched_setaffinity, 0, CORES[-1:])
        with subprocess.Popen(
            command, cwd=folder, text=True, preexec_fn=pinned, **pipes
        ) as process:
            if page:
                url = re.search(r"http\S+", process.stderr.readline())[0]
                for _ in range(2):
                    pages.enter_context(page(url))
            process.communicate()
        assert process.returncode == 0


def print_triggers(browser: Browser, options: argparse.Namespace) -> None:
    """Measure what recording and two open pages add to the time from sample to trigger."""
    for process in psutil.Process().children(
        recursive=True
    ):  # The browser keeps off the run's core.
        with suppress(psutil.Error, OSError):
            for thread in process.threads():
                os.sched_setaffinity(thread.id, CORES[:-1])
    # For the stand-in amplifier, and after the browser has started, which would inherit it.
    ask_for_prompt_wakeups(real_time=True)
    print(f"\nReal-time priority: {os.sched_getscheduler(0) == os.SCHED_RR}\n")
    relays = {
        "Recording, and two pages in Chromium": partial(run, page=partial(in_browser, browser)),
        "Neither": run,
    }
    with nullcontext() if options.let_idle else cores_awake():
        rounds = [
            {
                name: loop_latency.sample_to_trigger(
                    "zmq", options.seconds, relay, signal_of(options.seconds, CHANNELS)
                )
                for name, relay in relays.items()
            }
            for _ in range(options.rounds)
        ]
    print_delays(rounds, "Neither")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=PARTS)
    parser.add_argument("--seconds", type=float, default=40.0)
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--let-idle", action="store_true", help="do not keep the cores awake")
    options = parser.parse_args()
    parts = [options.only] if options.only else PARTS
    offline = ["--disable-gpu", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"]
    with sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=shutil.which("chromium"), args=offline)
        if "smoothness" in parts:
            print_smoothness(browser, options.seconds)
        if "month" in parts:
            print_month()
        if "triggers" in parts:  # Last, since it raises this process's priority.
            print_triggers(browser, options)


if __name__ == "__main__":
    main()
