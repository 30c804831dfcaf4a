"""Draw the pictures of the README and the guides, by following the guides. It needs Chromium."""

import contextlib
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from playwright.sync_api import Page

import spikewave
from benchmarks.review import chromium

PICTURES = Path(__file__).parent.absolute() / "pictures"
ADDRESS = "zmq:tcp://127.0.0.1:5555"
WIDTH, HEIGHT = 1200, 640


def command(line: str) -> list[str]:
    return [sys.executable, "-m", "spikewave", *line.split()]


def run(line: str) -> None:
    subprocess.run(command(line), check=True, capture_output=True)


@contextlib.contextmanager
def running(line: str, page: Page | None = None) -> Iterator[None]:
    """Keep a command running, and open the page that it serves."""
    with subprocess.Popen(command(line), stderr=subprocess.PIPE, text=True) as process:
        if page:
            page.goto(next(said for said in process.stderr if "http" in said).split()[-1])
            page.wait_for_timeout(1000)
        try:
            yield
        finally:
            process.terminate()
            process.communicate()


def shoot(page: Page, name: str, after_s: float = 1.0, height: int = HEIGHT) -> None:
    page.wait_for_timeout(1000 * after_s)
    page.screenshot(
        path=PICTURES / f"{name}.png", clip={"x": 0, "y": 0, "width": WIDTH, "height": height}
    )


def recordings(page: Page) -> None:
    run("replay rat7.edf --animal rat7 --out rat7-results")
    page.goto(Path("rat7-results/report.html").absolute().as_uri())
    shoot(page, "report")
    with running("review rat7.edf --no-browser", page):
        shoot(page, "review")
        page.keyboard.press("g")
        shoot(page, "gallery", height=310)
    run("batch manifest.csv --out results --reference saline --bin 5")
    shutil.copy("results/figures/animals.png", PICTURES / "study-animals.png")
    shutil.copy("results/figures/time-course.png", PICTURES / "study-time-course.png")
    run("replay rat7.edf --labels rat7.labels.csv --report rat7-scored.html")
    page.goto(Path("rat7-scored.html").absolute().as_uri())
    heading = page.get_by_role("heading", name="Misses and false onsets")
    heading.evaluate("each => each.scrollIntoView()")
    shoot(page, "errors", height=250)
    run("tune rat7.edf rat8.edf --out ours.toml --max-false-per-hour 15")
    shutil.copy("ours.png", PICTURES / "tune.png")
    spikewave.detect("rat7.edf").plot(8, 33).savefig(PICTURES / "notebook.png", dpi=110)


def live(page: Page) -> None:
    with running("demo --no-browser --monitor --seconds 60", page):
        page.select_option("#span", "30")
        shoot(page, "monitor", 36)
    closed_loop = f"run {ADDRESS} --config closed-loop.toml --arm --record day1 --monitor"
    with running(f"play rat7.edf {ADDRESS}"), running(closed_loop, page):
        page.select_option("#span", "30")
        shoot(page, "closed-loop", 36)
    rack = f"run {ADDRESS} --config rack.toml --record-root rack1 --monitor"
    with running(f"play rack.edf {ADDRESS}"), running(rack, page):
        shoot(page, "rack", 62)


def main() -> None:
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder), chromium() as browser:
        spikewave.write_example(".")
        page = browser.new_page(viewport={"width": WIDTH, "height": HEIGHT})
        recordings(page)
        live(page)


if __name__ == "__main__":
    main()
