"""Staleness, limits and phases by the wall clock, which is simulated so that it takes no time."""

import itertools
from functools import cache
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import spikewave
from offline_replay.rerun import Rerun
from online.triggers import clock
from spikewave import Chunk, Rig, Settings, StreamInfo
from tests.helpers import of_type, simulate

RATE, ROWS = 250, 5
CHUNK_S = ROWS / RATE
INFO = StreamInfo(RATE, ["a"])


@cache
def busy_rat():
    return simulate(130, [(start, start + 2) for start in range(4, 126, 4)], rate_hz=RATE)


class Bench:
    """An amplifier, a sender that misbehaves on demand, and an armed rig with a real device."""

    def __init__(self, patch, stamps="honest", drift=0.0, **policy):
        self.now, self.sent, self.counter, self.stamp_error_s = 0.0, 0, 0, 0.0
        self.stamps, self.drift, self.bytes, self.events, self.chunks = stamps, drift, [], [], []
        self._rows = {}
        bench = self

        class Wire(spikewave.Device):
            def __init__(self, place, options):
                pass

            def fire(self, line, event):
                row = bench._rows[round(event.decided_s * RATE)]
                bench.bytes.append((bench.now, bench.now - bench.taken_at(row), event))

            def close(self):
                pass

        patch.setattr(clock, "time", SimpleNamespace(perf_counter=lambda: self.now))
        patch.setattr("online.triggers.devices.DEVICES", {"wire": Wire})
        self.rig = Rig(INFO, Settings(trigger=policy), trigger="wire:1")
        self.rig.arm()

    def taken_at(self, row):
        return (row + 1) / RATE * (1 + self.drift)

    def send(self, seconds, speed=np.inf):
        """Send so much signal as soon as it is there, but at no more than this speed."""
        for _ in range(round(seconds / CHUNK_S)):
            taken_at = self.taken_at(self.sent + ROWS - 1)
            self.wait(max(taken_at - self.now, CHUNK_S / speed))
            ages = {"honest": self.now - taken_at, "at sending": 0.0}
            age_s = None if self.stamps == "none" else ages[self.stamps] + self.stamp_error_s
            samples = busy_rat().take(range(self.sent, self.sent + ROWS), axis=0, mode="wrap")
            self._rows |= {self.counter + k: self.sent + k for k in range(ROWS)}
            self.chunks.append(Chunk(samples, self.counter))
            self.events += self.rig.process(Chunk(samples, self.counter, self.now, 0.0, age_s))
            self.sent, self.counter = self.sent + ROWS, self.counter + ROWS

    def wait(self, seconds):
        until = self.now + seconds
        while (wait_s := max(0, self.rig.triggers.seconds_to_wait())) < until - self.now:
            self.now += wait_s + 1e-6
            self.events += self.rig.triggers.fire_by_clock()
        self.now = until

    def jump(self, seconds):
        self.counter += round(seconds * RATE)

    def restart(self, seconds):
        """Lose what is taken until so much later."""
        self.wait(seconds)
        lost = max(0, int(self.now / (1 + self.drift) * RATE) - self.sent)
        self.sent, self.counter = self.sent + lost, self.counter + lost

    def decisions(self, after_s=0):
        triggers = of_type(self.events, "trigger")
        return [e.reason or e.action for e in triggers if e.decided_s > after_s]

    def told(self):
        found = [e for e in of_type(self.events, "status") if e.state in ("withheld", "ready")]
        return [(e.details or {}).get("reason", e.state) for e in found]

    def replays_alike(self):
        self.events += self.rig.finish()
        rerun = Rerun(INFO, self.rig.settings, None, self.events)
        again = [e for chunk in self.chunks for e in rerun.process(chunk)] + rerun.finish()
        names = ("id", "decided_s", "action", "reason", "phase_deg", "due_s")
        first, second = (
            [[getattr(e, name) for name in names] for e in of_type(run, "trigger")]
            for run in (self.events, again)
        )
        assert first == second
        return True


FAULTS = st.tuples(
    st.sampled_from(["wait", "jump", "restart"]),
    st.sampled_from([0.3, 0.7, 2.0, 7.0, 70.0]),
    st.sampled_from([1.1, 1.5, 4.0, np.inf]),
    st.sampled_from([0.5, 3.0, 9.0]),
)


@pytest.mark.unmeasured
@settings(max_examples=60)
@given(
    st.lists(FAULTS, min_size=1, max_size=5),
    st.sampled_from(["honest", "at sending", "none"]),
    st.sampled_from([-0.005, 0.0, 0.005]),
    st.sampled_from([None, 90]),
)
def test_no_byte_is_late_or_past_a_limit_and_the_run_replays(faults, stamps, drift, phase_deg):
    limits = {"refractory_s": 5, "max_per_minute": 3, "max_age_s": 0.5, "phase_deg": phase_deg}
    with pytest.MonkeyPatch.context() as patch:
        bench = Bench(patch, stamps, drift, **limits)
        bench.send(7)
        for fault, seconds, speed, then_s in faults:
            getattr(bench, fault)(seconds)
            bench.send(then_s, speed)
    times, ages, _ = zip(*bench.bytes, strict=True)
    assert max(ages) <= 0.5 + 0.1
    assert all(b - a >= 5 for a, b in itertools.pairwise(times))
    assert all(b - a > 60 for a, b in zip(times, times[3:], strict=False))
    assert bench.replays_alike()


@pytest.mark.parametrize("stamps", ["honest", "at sending", "none"])
@pytest.mark.parametrize("speed", [1.5, np.inf])
def test_a_backlog_is_stale_until_it_has_caught_up(monkeypatch, stamps, speed):
    bench = Bench(monkeypatch, stamps)
    bench.send(7)
    bench.wait(4)
    bench.send(19, speed)
    stale = 1 if speed == np.inf else 3
    assert bench.decisions() == ["delivered", *["stale"] * stale, *["delivered"] * (5 - stale)]
    assert bench.told() == ["behind", "ready"]


@pytest.mark.parametrize("drift", [-0.01, 0.01])
def test_a_slow_or_fast_amplifier_clock_withholds_nothing(monkeypatch, drift):
    bench = Bench(monkeypatch, "none", drift)
    bench.send(120)
    assert (set(bench.decisions()), bench.told()) == ({"delivered"}, [])


def test_lost_samples_withhold_nothing_for_long(monkeypatch):
    bench = Bench(monkeypatch, "none")
    bench.send(7)
    bench.restart(7.4)
    bench.send(9)
    assert bench.decisions() == ["delivered"] * 3


def test_timestamps_that_step_back_are_forgiven(monkeypatch):
    bench = Bench(monkeypatch)
    bench.send(6.5)
    bench.stamp_error_s = 3
    bench.send(12)
    assert bench.decisions() == ["delivered"] * 4


@pytest.mark.parametrize("trust", [True, False])
def test_a_constant_offset_is_told_with_its_remedy(monkeypatch, trust):
    bench = Bench(monkeypatch, trust_timestamps=trust)
    bench.stamp_error_s = 2
    bench.send(7)
    assert bench.decisions() == ["stale" if trust else "delivered"]
    assert bench.told() == ["old_timestamps"] * trust
    assert ("trust_timestamps = false" in bench.events[1].to_json()) == trust


def test_a_sender_that_only_paused_is_told_and_arming_again_mends_it(monkeypatch):
    bench = Bench(monkeypatch, "none")
    bench.send(7)
    bench.wait(3)
    bench.send(4, speed=1)
    bench.rig.disarm()
    bench.rig.arm()
    bench.send(8, speed=1)
    assert bench.told() == ["behind", "ready"]
    assert bench.decisions() == ["delivered", "stale", "delivered", "delivered"]


@pytest.mark.parametrize(
    ("policy", "reason"),
    [({"refractory_s": 30}, "refractory"), ({"max_per_minute": 1}, "cap_per_minute")],
)
def test_a_jump_of_the_counter_lifts_no_limit(monkeypatch, policy, reason):
    bench = Bench(monkeypatch, **policy)
    bench.send(6.5)
    bench.jump(1000)
    bench.send(4)
    assert bench.decisions() == ["delivered", reason]
    assert of_type(bench.events, "trigger")[1].by_clock
    assert bench.replays_alike()


def test_a_spent_cap_is_told(monkeypatch):
    bench = Bench(monkeypatch, max_per_run=1)
    bench.send(8)
    assert bench.told() == ["cap_per_run"]


@pytest.mark.parametrize("lead_s", [0.0, 0.03])
def test_a_phase_is_sent_by_the_clock_between_chunks(monkeypatch, lead_s):
    bench = Bench(monkeypatch, phase_deg=[0, 180], lead_s=lead_s, on="confirmed")
    bench.send(40)
    assert len(bench.bytes) == 9
    assert all(at == pytest.approx(e.due_s - lead_s, abs=1e-4) for at, _, e in bench.bytes)
    assert bench.replays_alike()


def test_disarming_stops_a_trigger_that_waits_for_its_phase(monkeypatch):
    bench = Bench(monkeypatch, phase_deg=180)
    while bench.rig.triggers.seconds_to_wait() == np.inf:
        bench.send(CHUNK_S)
    bench.rig.disarm()
    bench.send(1)
    assert (bench.decisions(), bench.bytes) == (["disarmed"], [])
