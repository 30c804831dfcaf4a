import json
import sys
import threading
import time
from contextlib import contextmanager

import numpy as np
import pytest

import spikewave
from online.checkup.channels import ChannelMeter, channel_advice
from online.checkup.delivery import DeliveryMeter, delivery_advice
from tests.helpers import call, free_endpoint, simulate

INFO = spikewave.StreamInfo(1000.0, ["EEG"])


@pytest.mark.parametrize("rate_hz", [250.0, 1017.25])
def test_each_channel_is_measured_and_judged(rate_hz):
    eeg = simulate(15, rate_hz=rate_hz)[:, 0]
    times_s, noise = np.arange(len(eeg)) / rate_hz, np.random.default_rng(0).normal(0, 2, len(eeg))
    channels = {
        "sine": 100 * np.sqrt(2) * np.sin(2 * np.pi * 7.3 * times_s) + 5000,
        "good": eeg,
        "much hum": eeg + 400 * np.sqrt(2) * np.sin(2 * np.pi * 59.9 * times_s),
        "flat": np.zeros(len(eeg)),
        "noise": noise,
        "too small": eeg / 1000,
        "too large": eeg * 1000,
    }
    meter = ChannelMeter(spikewave.Engine(spikewave.StreamInfo(rate_hz, list(channels))))
    for first in range(0, len(eeg), 70):
        samples = np.column_stack([each[first : first + 70] for each in channels.values()])
        meter.take(spikewave.Chunk(samples.astype(np.float32), first))
    sine, *others = meter.result()
    assert sine.amplitude == pytest.approx(100, rel=0.01)
    assert [each.quality for each in others] == [each.name for each in others]
    assert (others[1].hum, others[1].hum_hz) == (pytest.approx(400, rel=0.02), 60)
    assert len(list(channel_advice(others))) == 5


@pytest.mark.parametrize(
    ("real_hz", "size", "age_s", "lost", "advice"),
    [
        (1000, 10, 0.002, 0, []),
        (1024, 10, None, 0, ["says 1000 Hz, but 102"]),
        (1000, 200, 0.002, 0, ["chunks of 200 ms"]),
        (1000, 10, 0.7, 0, ["700 ms old"]),
        (1000, 10, 0.002, 30, ["30 samples were lost"]),
    ],
)
def test_a_streams_faults_are_told_despite_jitter_and_a_backlog(
    monkeypatch, real_hz, size, age_s, lost, advice
):
    now, rng = [100.0], np.random.default_rng(0)
    monkeypatch.setattr(time, "perf_counter", lambda: now[0])
    meter = DeliveryMeter()
    for first in (n for n in range(0, 15_000, size) if not 5000 <= n < 5000 + lost):
        now[0] = max(now[0], 99 + (first + size) / real_hz + rng.exponential(0.001))
        meter.take(spikewave.Chunk(np.zeros((size, 1)), first, now[0], age_s=age_s))
    meter.stop()
    found = meter.result()
    assert found.rate_hz == pytest.approx(real_hz, abs=0.1)
    assert (found.chunk_samples, found.lost_samples, found.age_s) == (size, lost, age_s)
    given = list(delivery_advice(found, INFO, 0.5))
    assert len(given) == len(advice)
    assert all(words in text for words, text in zip(advice, given, strict=True))


class Lamp(spikewave.Device):
    ANSWERS, flashes = True, []

    def __init__(self, place, options):
        if place == "unplugged":
            raise spikewave.Unreachable("The lamp is not there. Plug it in.")

    def fire(self, line, event):
        self.flashes.append(event.cause)

    def close(self):
        pass


@contextmanager
def rig():
    spikewave.register_device("checklamp", Lamp)
    Lamp.flashes.clear()
    animal, stop = spikewave.Simulation(600), threading.Event()
    with spikewave.open_sender(f"zmq:{free_endpoint()}", animal.info) as sender:
        sending = threading.Thread(target=lambda: spikewave.play(animal, sender, stop=stop))
        sending.start()
        try:
            yield sender.address
        finally:
            stop.set()
            sending.join()


def test_the_command_fires_only_when_armed(capsys, monkeypatch):
    monkeypatch.setattr("online.triggers.devices._TEST_PULSE_S", 0)
    with rig() as address:
        check = ["check", address, "--trigger", "checklamp:1", "--seconds"]
        output = call(capsys, [*check, 1.6])[0]
        assert Lamp.flashes == []
        found = json.loads(call(capsys, [*check, 0.1, "--arm", "--json"])[0])
    assert Lamp.flashes == ["test"]
    assert found["devices"] == {"checklamp:1": "answers; one test pulse was sent"}
    for words in ("Rate received", "10 samples (10.0 ms)", "Age", "uV at", "nothing was sent"):
        assert words in output
    assert "fix" in output.split("\n\n")[-1]


def test_a_missing_device_and_a_broken_alert_fail_the_check(capsys):
    alert = f"'{sys.executable}' -I -S -c \"raise SystemExit('wrong password')\""
    with rig() as address:
        options = ["--trigger", "checklamp:unplugged", "--on-alert", alert, "--seconds", 0.2]
        output = call(capsys, ["check", address, *options], 1)[0]
    assert "1. The lamp is not there. Plug it in." in output
    assert "2. The alert's command failed: it ended with status 1 (wrong password)." in output
    assert "no device is named" in call(capsys, ["check", address, "--arm"], 2)[1]


def test_a_stream_that_fails_while_it_is_heard_fails_the_check():
    with spikewave.open_sender(f"zmq:{free_endpoint()}", INFO) as sender:

        def send():
            sender.wait_for_receiver(60)
            sender.send(spikewave.Chunk(simulate(0.1)))
            sender._info = spikewave.StreamInfo(500.0, ["EEG"])
            sender.send(spikewave.Chunk(simulate(0.1)))

        sending = threading.Thread(target=send)
        sending.start()
        found = spikewave.check_rig(sender.address, seconds=30)
        sending.join()
    assert ["changed its rate" in failure for failure in found.failures] == [True]
    assert not any("changed its rate" in advice for advice in found.advice)
