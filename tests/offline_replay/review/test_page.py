"""The review page, in a real browser."""

import contextlib
import json
import random
import shutil
import subprocess
import sys
import urllib.error
import urllib.request
from pathlib import Path

import numpy as np
import pytest
from playwright.sync_api import expect

import spikewave
from stream.locks import locked
from tests.helpers import call, rows, simulate, write_edf

pytestmark = pytest.mark.usefixtures("here", "undrawn")
SCENES = [(10, 14), (17, 20), (30, 36), (50, 54)]


@pytest.fixture
def rat():
    samples = simulate(70, [*SCENES, (42, 42.7)], rate_hz=250, n_channels=2)
    return write_edf("rat.edf", samples, 250, ["FrL", "FrR"])


@pytest.fixture
def serve(page):
    with contextlib.ExitStack() as stack:

        def opened(*arguments, **options):
            review = stack.enter_context(spikewave.Review(*arguments, **options))
            page.goto(review.url)
            drawn(page)
            return review

        yield opened


def drawn(page):
    page.evaluate("new Promise(done => requestAnimationFrame(() => requestAnimationFrame(done)))")
    expect(page.locator("main")).to_have_attribute("aria-busy", "false", timeout=60_000)


def saved(page, *keys, path="rat.review.csv"):
    for key in keys:
        page.keyboard.press(key)
    drawn(page)
    expect(page.locator("#saved")).to_have_text("All saved", timeout=60_000)
    return [
        (round(a), round(b), verdict) for a, b, verdict in rows(path, "start_s", "end_s", "verdict")
    ]


def point(page, time_s):
    from_s, to_s = page.evaluate("import('./views.js').then(({ view }) => view.window)")
    page.mouse.move(1280 * (time_s - from_s) / (to_s - from_s), 400, steps=3)


def drag(page, from_s, to_s):
    point(page, from_s)
    page.mouse.down()
    point(page, to_s)
    page.mouse.up()


def test_no_fast_key_is_lost_under_load_and_a_kill_loses_nothing(page, launch):
    write_edf(
        "rat.edf",
        np.tile(simulate(50, [(t, t + 2.5) for t in range(3, 50, 5)], rate_hz=128), (20, 1)),
        128,
    )
    found = spikewave.detect("rat.edf").to_dataframe()
    process = launch("review", "rat.edf", "--no-browser")
    url = next(line for line in process.stderr if "http://" in line).split()[-1]
    keys, expected = random.Random(0).choices("aarrz", k=len(found)), []
    for key in keys:
        expected = (
            expected[:-1] if key == "z" else [*expected, {"a": "accepted", "r": "rejected"}[key]]
        )
    session = page.context.new_cdp_session(page)
    session.send("Emulation.setCPUThrottlingRate", {"rate": 3})
    with subprocess.Popen([sys.executable, "-c", "while True: pass"]) as load:
        try:
            page.goto(url)
            page.keyboard.type("".join(keys))
            saved(page)
        finally:
            load.kill()
    process.kill()
    assert len(found) > 190
    assert rows("rat.review.csv", "start_s", "verdict") == list(
        zip(found.start_s, expected, strict=False)
    )
    page.keyboard.press("a")
    expect(page.locator("#warning")).to_contain_text("1 decisions are NOT saved")


def test_edits_are_saved_undone_and_there_after_the_settings_change(rat, serve, page):
    serve(rat)
    assert saved(page, "m") == [(10, 20, "accepted")]
    assert saved(page, "z") == []
    assert saved(page, "r", "a") == [(10, 14, "rejected"), (17, 20, "accepted")]
    point(page, 32)
    assert saved(page, "s", "r")[2:] == [(30, 32, "rejected"), (32, 36, "accepted")]
    drag(page, rows("rat.review.csv", "end_s")[-1][0], 38)
    drag(page, 29.6, 29.1)
    page.get_by_label("Retracted onsets (1)").check()
    expect(page.locator("#about")).to_contain_text("retracted")
    decided = saved(page, "a")
    assert decided[2:] == [
        (29, 30, "added"),
        (30, 32, "rejected"),
        (32, 38, "accepted"),
        (42, 43, "accepted"),
    ]

    serve(rat, spikewave.RunConfig(spikewave.Settings(swd={"method": "rules"})))
    expect(page.locator("#counts")).to_have_text("4 accepted or added, 2 rejected, 1 left")
    page.get_by_role("button", name="Accept all the rest").click()
    assert saved(page, "r", "r") == [*decided, (50, 54, "accepted")]
    expect(page.locator("#about")).to_contain_text("All are reviewed")
    assert len(spikewave.detect(rat)) == 5


def test_the_gallery_the_order_and_the_filters(rat, serve, page):
    serve(rat)
    picture = "traces.toDataURL()"
    seen = {page.evaluate(picture)}
    for change in (
        lambda: page.keyboard.press("+"),
        lambda: page.select_option("#low_pass_hz", "30"),
    ):
        change()
        drawn(page)
        seen.add(page.evaluate(picture))
    assert len(seen) == 3
    page.select_option("#order", "confidence")
    least = spikewave.detect(rat).to_dataframe().sort_values("confidence", kind="stable").iloc[0]
    expect(page.locator("#about")).to_contain_text(f"{least.duration_s:.2f} s long")
    page.select_option("#order", "time")
    page.keyboard.press("g")
    expect(page.locator("#gallery canvas:visible")).to_have_count(4)
    page.locator("#gallery canvas").nth(2).click()
    assert [verdict for *_, verdict in saved(page, "Enter")] == [
        "accepted",
        "accepted",
        "rejected",
        "accepted",
    ]


def test_a_typed_review_is_kept_and_a_locked_one_is_waited_for(rat, serve, page):
    typed = "Start;End;Verdict;Note\n5;25;no;chewing\n"
    Path("rat.review.csv").write_text(typed)
    serve(rat)
    with locked(Path("rat.review.csv")):
        page.keyboard.press("ArrowLeft")
        page.keyboard.press("a")
        expect(page.locator("#warning")).to_contain_text("NOT saved")
    assert saved(page) == [(5, 17, "rejected"), (17, 20, "accepted")]
    expect(page.locator("#warning")).to_be_hidden()
    assert rows("rat.review.csv", "Note") == [("chewing",)] * 2
    assert Path("rat.review.1.csv").read_text() == typed


def test_a_blind_review_of_a_study_names_nothing_and_corrects_each_animal(
    rat, serve, page, capsys, monkeypatch
):
    Path("m.csv").write_text(
        "file,animal,group,channels\nrat.edf,Ann,mutant,FrL\nrat.edf,Bob,wild,FrR\n"
    )
    call(capsys, "batch m.csv --out out --jobs 1")
    monkeypatch.setattr(spikewave.RunConfig, "pipeline", None)  # Nothing is analysed twice.
    answers = []
    page.on("response", lambda response: "/part" in response.url and answers.append(response))
    serve("m.csv", blind=True)
    page.keyboard.type("rnrr")
    # Keys wait while the next recording loads, and until then all seems saved.
    expect(page.locator("#counts")).to_contain_text("2 rejected", timeout=60_000)
    saved(page)
    told = page.content() + "".join(answer.text() for answer in answers)
    assert "start_s" in told
    assert not [word for word in ("rat.edf", "Ann", "Bob", "mutant", "FrL") if word in told]
    call(capsys, "batch m.csv --out out --jobs 1")
    assert sorted(rows("out/animals.csv", "count", "count_detected")) == [(2, 4), (3, 4)]


def test_a_replay_serves_a_later_review_unless_the_file_has_changed(rat, capsys, monkeypatch):
    call(capsys, "replay rat.edf --subject rat7")
    monkeypatch.setattr(spikewave.RunConfig, "pipeline", lambda *_, **__: pytest.fail("analysed"))
    spikewave.Review(rat).close()
    shutil.copy(rat, "copy.edf")
    shutil.copy("copy.edf", rat)
    with pytest.raises(pytest.fail.Exception):
        spikewave.Review(rat)


def test_only_its_own_page_may_look_or_decide(rat):
    def status(url, edits=None, **headers):
        data = edits and json.dumps({"page": "p", "edits": edits}).encode()
        try:
            with urllib.request.urlopen(urllib.request.Request(url, data, headers)) as response:
                return response.status
        except urllib.error.HTTPError as error:
            with error:
                return error.code

    def edit(number, start_s, end_s):
        item = {"start_s": start_s, "end_s": end_s, "verdict": "added"}
        return [{"number": number, "part": 0, "cleared": [], "items": [item]}]

    with spikewave.Review(rat) as review:
        assert status(f"{review.url[:-2]}/parts") == 403
        assert status(f"{review.url}edits", edit(1, 1, 2), Origin="http://example.invalid") == 403
        assert status(f"{review.url}edits", edit(1, 2, 1)) == 400
        assert status(f"{review.url}traces?part=0&start_s=0&end_s=1e6&bins=99&channels=0") == 400
        assert [status(f"{review.url}edits", edit(1, at_s, 5)) for at_s in (1, 3)] == [200, 200]
    assert rows("rat.review.csv", "start_s") == [(1,)]


def test_a_mark_in_the_monitor_of_a_replay_corrects_the_file(rat, launch, page):
    process = launch("replay", rat, "--monitor")
    page.goto(next(line for line in process.stderr if "Review it at" in line).split()[-1])
    page.get_by_label("Mark #1 wrong").click()
    assert any("marks are kept in" in line for line in process.stderr)
    process.terminate()
    process.wait()
    assert len(spikewave.detect(rat)) == 3
