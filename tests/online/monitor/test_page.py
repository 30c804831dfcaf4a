"""The monitor, in a real browser against real runs."""

import os
import re
import signal
import sys

import psutil
import pytest
from playwright.sync_api import expect

import spikewave
from tests.helpers import call, finish, of_type, simulate, wait_until
from tests.online.monitor.amplifier import RATE_HZ, Amplifier, address_of, request, status_of

NAME = "<b>x</b>"
expect.set_options(timeout=30_000)


@pytest.fixture(autouse=True)
def _in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "rig.toml").write_text("[trigger]\nmax_age_s = 60\n")


def ink(page, colour):
    """Count the pixels of the traces' canvas that are near one of the page's colours."""
    return page.evaluate(
        """name => {
            const hex = getComputedStyle(document.documentElement).getPropertyValue(name).trim();
            const wanted = [1, 3, 5].map(at => parseInt(hex.slice(at, at + 2), 16));
            const canvas = document.getElementById("traces");
            const box = [100, 0, canvas.width - 200, canvas.height];
            const {data} = canvas.getContext("2d").getImageData(...box);
            let count = 0;
            for (let at = 0; at < data.length; at += 4)
                count += wanted.every((value, i) => Math.abs(data[at + i] - value) < 16);
            return count;
        }""",
        f"--{colour}",
    )


def test_a_live_run_from_first_trace_to_exported_marks(page, launch, tmp_path, capsys):
    samples = simulate(60, [(10, 14), (20, 24), (30, 34)], rate_hz=RATE_HZ, n_channels=2)
    samples[38 * RATE_HZ :, 1] = 0
    with Amplifier(samples, [NAME, "right"]) as amplifier:
        options = ["--arm", "--config", "rig.toml", "--record", "run", "--monitor"]
        process = launch("run", amplifier.sender.address, "--wait", 60, *options)
        page.goto(url := address_of(process))
        amplifier.send_until(8)
        expect(page.locator("#rows")).to_contain_text("watching")
        expect(page.locator("#armed")).to_have_text("ARMED, dry run: nothing is sent")
        wait_until(lambda: ink(page, "trace") > 500)
        assert ink(page, "shade") < 500

        amplifier.send_until(16)
        expect(page.locator("#episodes li")).to_contain_text(
            [re.compile(f"#1 swd, .*{NAME} · delivered")]
        )
        expect(page.locator("#channels label").first).to_have_text(NAME)
        assert page.locator("b", has_text="x").count() == 0
        wait_until(lambda: ink(page, "shade") > 20_000 and ink(page, "stimulus") > 300)
        expect(page.locator("#warning")).to_contain_text("NO SIGNAL")

        page.get_by_role("button", name="Disarm").click()
        expect(page.locator("#armed")).to_have_text("Disarmed")
        amplifier.send_until(26)
        expect(page.locator("#episodes li").first).to_contain_text("disarmed")
        page.get_by_role("button", name="Arm…").click()
        expect(page.get_by_role("alertdialog")).to_contain_text("a minute at most, 0% sham")
        assert not status_of(url)["animals"][0]["armed"]
        page.get_by_role("button", name="Yes, arm").click()
        expect(page.locator("#armed")).to_have_text("ARMED, dry run: nothing is sent")

        page.context.set_offline(True)
        expect(page.locator("#warning")).to_contain_text("may still be ARMED")
        amplifier.send_until(40)
        page.context.set_offline(False)
        expect(page.locator("#episodes li")).to_have_count(3)
        expect(page.locator("#warning")).not_to_contain_text("lost the run")
        expect(page.locator("#rows")).to_contain_text("1 of 2 flat")

        page.get_by_label("Mark #1 right").click()
        for key in "jjw":
            page.keyboard.press(key)
        expect(page.get_by_label("Mark #2 wrong")).to_have_attribute("aria-pressed", "true")
        expect(page.locator("#pause")).to_have_text("Back to live")
        page.keyboard.press("n")
        page.keyboard.type("dosed <i>now")
        page.keyboard.press("Enter")
        expect(page.locator("#notes")).to_contain_text("dosed <i>now")
        with page.expect_download() as download:
            page.get_by_text("Export marks").click()
        download.value.save_as(tmp_path / "marks.csv")
        page.keyboard.press("d")
        expect(page.locator("#armed")).to_have_text("Disarmed")
        wait_until(lambda: "view" in (tmp_path / "run/events-000000.jsonl").read_text())
        process.send_signal(signal.SIGINT)
        finish(process)
    expect(page.locator("#warning")).to_contain_text("The run has ended")

    labels = spikewave.read_labels("marks.csv")
    assert [(round(each.start_s), each.label) for each in labels] == [
        (10, "swd"),
        (20, "wrong"),
        (30, "ignore"),
    ]
    assert spikewave.read_labels("run") == labels
    table = call(capsys, "score run --labels marks.csv")[0]
    assert re.search(r"1 of 1.*False onsets +1\n", table, re.DOTALL)
    events = list(spikewave.read_events("run"))
    assert [event.seq for event in events] == list(range(len(events)))
    assert [e.action for e in of_type(events, "trigger")] == ["delivered", "disarmed", "delivered"]
    states = [event.state for event in of_type(events, "status")]
    assert [states.count(state) for state in ("armed", "disarmed", "mark", "note")] == [2, 2, 2, 1]

    process = launch("replay", "run", "--monitor")
    page.goto(address_of(process))
    expect(page.locator("#notes")).to_contain_text("dosed")
    expect(page.get_by_label("Mark #2 wrong")).to_have_attribute("aria-pressed", "true")
    expect(page.locator("#disarm")).to_be_disabled()


def test_the_page_says_why_an_armed_animal_cannot_be_stimulated(page, launch, tmp_path):
    (tmp_path / "cap.toml").write_text("[trigger]\nmax_per_run = 1\nmax_age_s = 60\n")
    with Amplifier(simulate(20, [(5, 8)], rate_hz=RATE_HZ), ["EEG"]) as amplifier:
        options = ["--wait", 60, "--arm", "--config", tmp_path / "cap.toml", "--monitor"]
        page.goto(address_of(launch("run", amplifier.sender.address, *options)))
        amplifier.send_until(10)
        while "max_per_run is reached" not in page.locator("#warning").inner_text():
            assert amplifier.sent < len(amplifier.samples)
            amplifier.send_until(amplifier.sent / RATE_HZ + 0.1, pause_s=0.05)


def test_a_replay_stays_open_for_review_and_loses_no_mark(page, launch, rat_edf, tmp_path):
    process = launch("replay", rat_edf, "--monitor")
    url = address_of(process)
    page.goto(url.rsplit("/", 2)[0])
    expect(page.locator("#warning")).to_contain_text("View only")
    expect(page.get_by_label("Mark #1 right")).to_be_disabled()
    page.goto(url)
    expect(page.locator("#health")).to_contain_text("Replayed · 0:40")
    page.get_by_text("#2 swd").click()
    wait_until(lambda: ink(page, "shade") > 20_000 and ink(page, "trace") > 500)
    page.mouse.move(200, 200)
    page.mouse.down()
    page.mouse.move(400, 200, steps=3)
    page.mouse.up()
    page.get_by_text("Mark as a missed discharge").click()
    expect(page.locator("#notes")).to_contain_text("missed, animal")
    process.send_signal(signal.SIGINT)
    assert "had not been exported" in finish(process)[1]
    (saved,) = tmp_path.glob("marks-*.labels.csv")
    assert sorted(label.label for label in spikewave.read_labels(saved)) == [
        "ignore",
        "ignore",
        "swd",
    ]


def test_requests_are_checked_and_detection_outlives_the_monitor(launch):
    samples = simulate(200, [(10, 14), (190, 194)], rate_hz=RATE_HZ, n_channels=8)
    with Amplifier(samples, list("abcdefgh")) as amplifier:
        options = ["--arm", "--config", "rig.toml", "--events", "log.jsonl", "--seconds", 200]
        process = launch("run", amplifier.sender.address, "--wait", 60, *options, "--monitor")
        url = address_of(process)
        bare, disarm = url.rsplit("/", 2)[0], {"do": "disarm"}
        amplifier.send_until(16)
        wait_until(lambda: status_of(url).get("now_s") == 16)
        assert request(f"{bare}/setup")[0] == 200
        refused = [
            request(f"{bare}/action", disarm),
            request(f"{bare}/wrong/action", disarm),
            request(f"{url}action", disarm, Origin="http://other.invalid"),
            request(f"{url}action", disarm, Origin="null"),
            request(f"{url}setup", Host="other.invalid"),
        ]
        assert {code for code, _ in refused} == {403}
        wrong = [
            b"{",
            {"do": "arm"},
            {"do": "disarm", "subject": "?"},
            {"do": "mark", "id": 9, "verdict": "right"},
        ]
        assert {request(f"{url}action", action)[0] for action in wrong} == {400}
        assert request(f"{url}action", b" " * 10**5)[0] == 413
        for query in ("span_s=1e9", "bins=0", "columns=8", "columns=x", "end_s=nan"):
            assert request(f"{url}frame?{query}")[0] == 400
        assert status_of(url)["animals"][0]["armed"]

        (server,) = [
            c
            for c in psutil.Process(process.pid).children()
            if "spawn_main" in " ".join(c.cmdline())
        ]
        assert {c.laddr.ip for c in server.net_connections()} == {"127.0.0.1"}
        server.suspend()
        amplifier.send_until(196, size=250)
        wait_until(lambda: len(of_type(spikewave.read_events("log.jsonl"), "trigger")) == 2)
        server.kill()
        assert any("The monitor has stopped" in line for line in process.stderr)
        amplifier.send_until(200)
        finish(process)


def test_the_demo_opens_a_browser_where_there_is_one(launch, tmp_path):
    (tmp_path / "browser").write_text(
        f"#!{sys.executable}\nimport sys\nopen('opened', 'w').write(sys.argv[1])\n"
    )
    (tmp_path / "browser").chmod(0o755)
    headless = {
        k: v for k, v in os.environ.items() if k not in ("DISPLAY", "WAYLAND_DISPLAY", "BROWSER")
    }
    with_browser = headless | {"BROWSER": str(tmp_path / "browser")}
    runs = [
        launch("demo", "--seconds", 1, env=with_browser),
        launch("demo", "--seconds", 1, "--no-browser", env=with_browser),
        launch("demo", "--seconds", 1, env=headless),
    ]
    first, *others = (finish(process)[1] for process in runs)
    assert f"Monitor: {(tmp_path / 'opened').read_text()}\n" in first
    assert all("Monitor" not in messages and "Summary" in messages for messages in others)
