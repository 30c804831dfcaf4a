"""The report, as a browser shows it."""

import numpy as np
import pytest

import spikewave
from tests.helpers import call, simulate, write_edf

NAME = "</script><b>x"


def test_a_report_shows_episodes_errors_quality_and_triggers(tmp_path, monkeypatch, capsys, page):
    monkeypatch.chdir(tmp_path)
    samples = simulate(60, [(10, 14), (25, 31), (45, 50)], rate_hz=500, n_channels=2)
    samples[17_000:, 1] = 0
    write_edf("rat.edf", samples, 500, [NAME, "$x^$"])
    (tmp_path / "labels.csv").write_text("start_s,end_s\n10,14\n25,31\n36,39\n")
    (tmp_path / "rig.toml").write_text("[trigger]\nblank_s = 0\n")
    call(capsys, "replay rat.edf --labels labels.csv --arm --config rig.toml --report rat.html")
    page.goto((tmp_path / "rat.html").as_uri())
    text = page.inner_text("body")
    for wanted in ("2 of 3", "3 delivered", NAME, f"spikewave {spikewave.__version__}", "26.0 s"):
        assert wanted in text
    assert page.locator("b").count() == 0
    assert page.locator("#errors strong").all_inner_texts() == ["miss", "false onset"]
    assert page.locator("#errors .trace").count() == 2
    assert page.locator("#episodes .decision").count() == 3
    assert page.locator("#episodes .trace").first.bounding_box()["height"] > 50
    assert page.evaluate("[...document.images].map(image => image.naturalWidth > 0)") == [True] * 3
    (tmp_path / "again.toml").write_text(page.inner_text("pre"), "utf-8")
    assert spikewave.load_settings("again.toml") == spikewave.load_settings("rig.toml")


def test_thousands_of_episodes_are_drawn_a_page_at_a_time(tmp_path, page):
    fields = {"type": "offset", "detector": "swd", "kind": "swd", "subject": "a", "channel": "1"}
    events = [
        spikewave.EpisodeEvent(
            id=n, start_s=3.0 * n, end_s=3 * n + 2, decided_s=3 * n + 2, **fields
        )
        for n in range(1, 5001)
    ]
    np.save(tmp_path / "rat.npy", np.random.default_rng(0).normal(size=1_501_000))
    with spikewave.open_recording(tmp_path / "rat.npy", rate_hz=100) as recording:
        spikewave.write_report(tmp_path / "rat.html", events, recording)
    assert (tmp_path / "rat.html").stat().st_size < 12e6
    page.goto((tmp_path / "rat.html").as_uri())
    assert page.locator("figure").count() == 12
    page.get_by_label("Page").fill("9999")
    page.get_by_label("Page").press("Enter")
    assert page.locator("figcaption").last.inner_text().startswith("#5000 swd")
    assert page.locator(".trace").count() == 8


@pytest.mark.parametrize("path", ["rat.edf", "missing/rat.html"])
def test_a_bad_place_is_refused_before_the_replay(rat_edf, capsys, path):
    messages = call(capsys, ["replay", rat_edf, "--report", rat_edf.parent / path], status=2)[1]
    assert "Summary" not in messages
