"""The page of a rack, in a real browser against a scripted run."""

import re
from datetime import datetime
from functools import partial

import numpy as np
import pytest
from playwright.sync_api import expect

import spikewave
from tests.helpers import wait_until
from tests.online.monitor.scripted import DAY_S, Scripted, episode, quality, rack, status, trigger

expect.set_options(timeout=30_000)


def shared(page, expression):
    return page.evaluate(f"import('./shared.js').then(({{run, view}}) => {expression})")


def inked(page, row, rows):
    """Return how far the trace reaches above and below the middle of its row, in rows."""
    return page.evaluate(
        """([row, rows]) => {
            const canvas = document.getElementById("traces");
            const below = Math.min(110, canvas.height / 5);
            const tall = (canvas.height - 36 - below) / rows;
            const top = Math.round(16 + row * tall), height = Math.floor(tall);
            const {data} = canvas.getContext("2d").getImageData(300, top, 300, height);
            const ys = [];
            for (let at = 0; at < data.length; at += 4)
                if (data[at] > 90 && data[at + 2] > data[at]) ys.push(Math.floor(at / 1200));
            return [0.5 - ys[0] / tall, ys.at(-1) / tall - 0.5];
        }""",
        [row, rows],
    )


def go_to(page, text):
    page.get_by_label("Go to a time").fill(text)
    page.keyboard.press("Enter")


def test_each_trace_has_its_own_gain_and_can_be_inverted_and_filtered(page):
    t = np.arange(6000) / 500
    spikes = np.random.default_rng(0).normal(0, 10, len(t)) - 100 * (t % 0.25 < 0.012)
    hum = 3e4 * np.sin(100 * np.pi * t)
    with Scripted(rack(2, 2)) as monitor:
        monitor.show(0, np.c_[spikes, hum + spikes, spikes / 100, spikes * 100])
        page.goto(monitor.url)
        wait_until(lambda: inked(page, 0, 4)[1] > 0.25)
        for row in (0, 2, 3):
            assert inked(page, row, 4) == pytest.approx([0.12, 0.42], abs=0.09)
        assert shared(page, "view.rows.map((row) => [row.subject, row.name])")[1:3] == [
            ["rat 1", "1b"],
            ["rat 2", "2a"],
        ]
        assert "disarm" not in page.inner_text("body").lower()

        page.locator("#traces").click(position={"x": 80, "y": 50})
        expect(page.locator("#whose")).to_have_text("1a")
        for key in "i--":
            page.keyboard.press(key)
        wait_until(lambda: inked(page, 0, 4) == pytest.approx([0.21, 0.06], abs=0.05))
        assert inked(page, 2, 4)[1] > 0.3

        assert inked(page, 1, 4)[1] < 0.25
        page.click("#filters")
        page.select_option("#notch_hz", "50")
        expect(page.locator("#legend")).to_contain_text("Display only: notch 50 Hz")
        wait_until(lambda: inked(page, 1, 4) == pytest.approx([0.1, 0.42], abs=0.09))
        page.get_by_label("Spectrogram", exact=True).check()
        wait_until(lambda: shared(page, "run.frame.spectrogram?.column") == 0)
        wait_until(lambda: {"notch_hz": 50} in [event.details for event in monitor.posted])


def test_day_30_with_alerts_schedules_and_retractions(page):
    now_s = 30 * DAY_S
    with Scripted(rack(16, 4, can_arm=True)) as monitor:
        monitor.tell(*(status("armed", 0, name) for name in ("rat 1", "rat 2")))
        for day in range(30):
            monitor.tell(*episode(day + 1, "rat 1", (day + 0.5) * DAY_S, (day + 0.5) * DAY_S + 864))
        monitor.tell(*episode(31, "rat 2", now_s - 9, now_s - 8, retracted="no_rhythm"))
        monitor.tell(status("off_schedule", now_s, "rat 2"))
        monitor.show(now_s, np.zeros((500, 64)))
        page.goto(monitor.url)
        rows, banner = page.locator("#rows tr"), page.locator("#warning p")
        expect(page.locator("#health")).to_contain_text("30 d 0:00:01")
        expect(page.locator("#episodes li").first).to_contain_text("retracted: no steady rhythm")
        expect(rows.first.locator(".n")).to_have_text(["1", "0.0", "14:24 (1.0%)", "armed · 0 / 0"])
        expect(rows.nth(1)).to_contain_text("armed, outside hours")
        assert shared(page, "view.rows.map((row) => row.name)") == [f"{n}a" for n in range(1, 17)]
        page.select_option("#period", "run")
        expect(rows.first).to_contain_text(re.compile(r"30.*7:12:00 \(1\.0%\)"))

        at = datetime.fromtimestamp(datetime.now().timestamp() - 3 * 3600)
        go_to(page, f"{at:%Y-%m-%d %H:%M:%S}")
        expect(page.locator("#pause")).to_have_text("Back to live")
        assert shared(page, "view.endS") - now_s == pytest.approx(-3 * 3600, abs=120)

        def alert(state, kind, message, subject=None):
            return status(state, now_s, subject, message, kind=kind, key=f"{kind}:{subject}")

        monitor.tell(
            quality("flat", now_s, "rat 3", "3b"),
            alert("alert", "signal", "rat 3 has bad signal.", "rat 3"),
            status("lost", now_s, message="The cable is out."),
            alert("alert", "source", "Nothing is recorded. The cable is out."),
            alert("alert", "disk", "The disk is nearly full."),
        )
        expect(banner).to_have_text(
            [
                "NO SIGNAL: nothing is being detected. The cable is out.",
                "The disk is nearly full.",
                "Bad signal: 3b (rat 3) is flat.",
            ]
        )
        monitor.tell(
            status("resumed", now_s),
            quality("good", now_s, "rat 3", "3b"),
            alert("alert_over", "source", ""),
            alert("alert_over", "disk", ""),
            alert("alert_over", "signal", "", "rat 3"),
            status("on_schedule", now_s, "rat 2"),
            trigger("failed", now_s, "rat 1", reason="unplugged"),
            alert("alert", "device", "Check its device.", "rat 1"),
            status("withheld", now_s, "rat 1", "No trigger can fire.", reason="device"),
            alert("alert", "withheld", "No trigger can fire.", "rat 1"),
        )
        expect(banner).to_have_text(
            [
                "Triggers that FAILED to reach the stimulator: 1. Check its device.",
                "No trigger can fire.",
            ]
        )
        expect(rows.nth(1)).not_to_contain_text("outside hours")


def test_going_to_a_time_of_a_file_and_across_daylight_saving(page, rat_edf):
    stored = {"archive": partial(spikewave.open_recording, rat_edf), "duration_s": 40.0}
    with Scripted(rack(1, 1, start_time=datetime(2026, 10, 24, 23, 59, 45), **stored)) as monitor:
        monitor.tell(*episode(1, "rat 1", 10, 14), *episode(2, "rat 1", 25, 31))
        page.goto(monitor.url)
        times = [re.compile("25 Oct 00:00:10.0 ·"), re.compile("^23:59:55.0 ·")]
        expect(page.locator("#episodes small")).to_have_text(times)
        for text, at_s in {"0:00:12": 27, "2026-10-24 23:59:50": 5, "+0:20": 20, "33": 33}.items():
            go_to(page, text)
            assert shared(page, "view.endS - view.spanS / 2") == at_s
        for text, words in {"12:00": "no signal from 12:00", "25:00": "Give a time"}.items():
            go_to(page, text)
            expect(page.locator("#warning")).to_contain_text(words)
        assert shared(page, "view.endS") == 38

        # The clock reads 00:00 at the start, and goes back from 03:00 to 02:00.
        found = page.evaluate(
            """async () => {
                const [{run}, time] = [await import("./shared.js"), await import("./time.js")];
                [run.clock, run.setup.duration_s] = [[[0, 0], [10800, -3600]], 20000];
                const labels = time.ticks(10796, 10802, 3).map(([, text]) => text);
                return [time.readTime("2:30", 0), time.readTime("2:30", 20000), labels];
            }"""
        )
        assert found == [9000, 12_600, ["02:59:56", "02:59:58", "02:00:00", "02:00:02"]]
