import json
import shlex
import shutil
import signal
import subprocess
import sys
import threading
from datetime import time
from functools import partial

import pytest

import spikewave
from online.outputs import kept_limits
from tests.conftest import ROOT
from tests.helpers import call, finish, free_endpoint, rows, simulate, wait_until, write_edf
from tests.unattended.rack import RATE_HZ, Amplifier, actions, run, with_state

SAMPLES = simulate(30, [(8, 11), (16, 19), (24, 27)], rate_hz=RATE_HZ)
DELIVERED = ("delivered", None)


def armed(clock, root, at=(), **limits):
    settings = spikewave.Settings(trigger=limits)
    clock.now_s += 5 * (root / "limits.json").exists()  # A restart takes its time.
    return run(Amplifier(SAMPLES, clock, at=at), settings, record_root=root, arm=True)


@pytest.mark.parametrize(
    ("limit", "first", "second", "reason"),
    [
        ({"max_per_run": 4}, 3, 1, "cap_per_run"),
        ({"max_per_minute": 4}, 3, 1, "cap_per_minute"),
        ({"refractory_s": 600}, 1, 0, "refractory"),
    ],
)
def test_limits_go_on_and_the_later_run_replays(clock, tmp_path, limit, first, second, reason):
    assert actions(armed(clock, tmp_path, **limit)).count(DELIVERED) == first
    expected = [DELIVERED] * second + [("suppressed", reason)] * (3 - second)
    assert actions(armed(clock, tmp_path, **limit)) == expected
    again = []
    spikewave.replay_run(max(p for p in tmp_path.iterdir() if p.is_dir()), [again.append])
    assert actions(again) == expected


def test_a_limit_in_time_runs_out_and_a_clock_set_back_does_not_lift_it(clock, tmp_path):
    armed(clock, tmp_path, refractory_s=600)
    clock.now_s -= 86_400
    assert DELIVERED not in actions(armed(clock, tmp_path, refractory_s=600))
    clock.now_s += 700
    assert actions(armed(clock, tmp_path, refractory_s=600)).count(DELIVERED) == 1


def test_a_crash_loop_at_the_very_stimulus_stays_within_the_cap(clock, tmp_path):
    """Each run leaves the file as it was just before its first stimulus."""
    path, sent = tmp_path / "limits.json", []
    for _ in range(5):
        before = []
        events = run(
            Amplifier(SAMPLES[: 12 * RATE_HZ], clock),
            spikewave.Settings(trigger={"max_per_run": 3, "refractory_s": 0}),
            record_root=tmp_path,
            trigger=lambda _, seen=before: seen.append(path.read_bytes()),
            arm=True,
        )
        sent += before
        path.write_bytes(before[0] if before else path.read_bytes())
    assert len(sent) == 3
    assert actions(events) == [("suppressed", "cap_per_run")]


def test_no_stimulus_follows_one_that_is_not_saved(clock, tmp_path, monkeypatch):
    disk, write = threading.Event(), kept_limits.KeptLimits.write
    monkeypatch.setattr(
        kept_limits.KeptLimits, "write", lambda *given: disk.wait(30) and write(*given)
    )
    settings = spikewave.Settings(trigger={"refractory_s": 0, "max_age_s": 60})
    amplifier = Amplifier(SAMPLES, clock, at={29: disk.set})
    events = run(
        amplifier, settings, record_root=tmp_path, trigger=f"zmq:{free_endpoint()}", arm=True
    )
    assert actions(events)[1:] == [("suppressed", "count_not_saved")] * 2


def test_an_animal_that_somebody_disarmed_stays_so(clock, tmp_path):
    amplifier = Amplifier(SAMPLES, clock, at={14: lambda: amplifier.pipeline.rig.disarm()})
    run(amplifier, record_root=tmp_path, arm=True)
    clock.now_s += 5
    amplifier = Amplifier(SAMPLES, clock, at={22: lambda: amplifier.pipeline.rig.arm()})
    with spikewave.collected_notices() as notices:
        events = run(amplifier, record_root=tmp_path, arm=True)
    assert actions(events) == [("disarmed", None)] * 2 + [DELIVERED]
    assert "somebody disarmed" in notices[-1]
    assert actions(armed(clock, tmp_path)) == [DELIVERED] * 3


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "damaged"),
        ("[]", "damaged"),
        ('{"format": "spikewave limits", "version": 2}', "Upgrade"),
    ],
)
def test_counts_that_cannot_be_read_are_not_taken_as_none(clock, tmp_path, text, cause):
    (tmp_path / "limits.json").write_text(text)
    with pytest.raises(spikewave.InputError, match=cause):
        armed(clock, tmp_path)
    assert (tmp_path / "limits.json").read_text() == text


def test_counts_of_version_1_are_read(clock, tmp_path):
    shutil.copy(ROOT / "tests/data/limits-1.json", tmp_path / "limits.json")
    assert actions(armed(clock, tmp_path, max_per_run=8)).count(DELIVERED) == 1


@pytest.mark.parametrize(
    ("hours", "allowed"),
    [
        ("19:00-07:00", [0, 1, 1]),
        ("07:00-19:00", [1, 0, 0]),
        ("18.00 - 19.00, 19:00:08-24:00", [1, 0, 1]),
        ("00:00-24:00", [1, 1, 1]),
    ],
)
def test_a_schedule_limits_triggers_live_and_in_replays(clock, tmp_path, hours, allowed):
    expected = [DELIVERED if each else ("suppressed", "schedule") for each in allowed]
    clock.set("2027-01-05 18:59:46")
    events = armed(clock, tmp_path, schedule=hours)
    assert actions(events) == expected
    told = [e.state for e in with_state(events, "on_schedule", "off_schedule")]
    assert (told[0] == "on_schedule", told[-1] == "on_schedule") == (allowed[0], allowed[-1])
    clock.set("2027-02-01 03:00:00")
    folder, again, fresh = tmp_path / "2027-01-05", [], []
    spikewave.replay_run(folder, [again.append])
    config = spikewave.RunConfig(spikewave.Settings(trigger={"schedule": hours}))
    with config.pipeline(folder, arm=True, sinks=[fresh.append]) as pipeline:
        pipeline.run()
    assert actions(again) == actions(fresh) == expected


@pytest.mark.parametrize(
    "hours", ["", "7-19", "07:00", "08:00-08:00", "24:30-07:00", "7:00pm-7:00am"]
)
def test_a_schedule_that_could_be_misread_is_refused(hours):
    with pytest.raises(spikewave.InputError, match="24-hour clock"):
        spikewave.Settings(trigger={"schedule": hours})


def test_the_command_gives_each_animal_the_schedule_and_is_silent_without_a_loop(tmp_path, capsys):
    path = write_edf(
        tmp_path / "pair.edf", SAMPLES.repeat(2, 1), RATE_HZ, starttime=time(18, 59, 46)
    )
    tables = (f'[[animals]]\nname = "rat{n}"\nchannels = [{n}]\n' for n in (1, 2))
    (tmp_path / "pair.toml").write_text("".join(tables))
    replay = ["replay", path, "--config", tmp_path / "pair.toml"]
    messages = call(capsys, [*replay, "--arm", "--schedule", "19:00-07:00"])[1]
    for name in ("rat1", "rat2"):
        assert f"Triggers of {name}: 2 delivered, 1 suppressed (schedule)" in messages
    assert "disarmed" not in call(capsys, replay)[1]


def test_a_schedule_leaves_the_other_settings_of_a_recorded_run(tmp_path, capsys):
    path = write_edf(tmp_path / "rat.edf", SAMPLES, RATE_HZ, starttime=time(18, 59, 46))
    table = '[[animals]]\nname = "rat"\nchannels = [1]\ntrigger = { max_per_run = 1 }\n'
    (tmp_path / "rat.toml").write_text(table)
    call(capsys, ["replay", path, "--config", tmp_path / "rat.toml", "--record", tmp_path / "run"])
    messages = call(capsys, ["replay", tmp_path / "run", "--arm", "--schedule", "19:00-07:00"])[1]
    for words in ("1 delivered", "1 suppressed (schedule)", "1 suppressed (cap_per_run)"):
        assert words in messages


def test_the_same_command_goes_on_after_a_kill(launch, tmp_path):
    """It also starts before its source, and each folder gets its results."""
    (tmp_path / "rat.toml").write_text("[trigger]\nmax_per_run = 2\n")
    address, root, stop = f"zmq:{free_endpoint()}", tmp_path / "root", threading.Event()
    start = partial(
        launch, "run", address, "--record-root", root, "--config", tmp_path / "rat.toml"
    )

    def logged(text, folder="*"):
        return sum(p.read_text().count(text) for p in root.glob(f"{folder}/events-*"))

    first = start("--arm")
    wait_until((root / ".spikewave.lock").exists)
    scenes = [spikewave.Label(at_s, at_s + 3) for at_s in range(8, 3000, 8)]
    animal = spikewave.Simulation(3000, rate_hz=RATE_HZ, scenes=scenes)
    with spikewave.open_sender(address, animal.info) as sender:
        sending = threading.Thread(
            target=partial(spikewave.play, animal, sender, speed=20, stop=stop)
        )
        sending.start()
        try:
            wait_until(lambda: logged('"action":"delivered"'))
            first.kill()
            first.communicate()
            (killed,) = (path for path in root.iterdir() if path.is_dir())
            kept = {path: path.read_bytes() for path in killed.iterdir()}
            second = start("--arm")
            wait_until(lambda: logged('"reason":"cap_per_run","cause"'))
            second.send_signal(signal.SIGTERM)
            messages = finish(second)[1]
        finally:
            stop.set()
            sending.join()
    assert "was cut off" in messages
    assert logged('"action":"delivered"') <= 2
    assert all(path.read_bytes() == content for path, content in kept.items())
    folders = sorted(path for path in root.iterdir() if path.is_dir())
    series = json.loads((folders[-1] / "run.json").read_text())["series"]
    assert (series["follows"], series["gap_s"] > 0) == (folders[-2].name, True)
    for folder in folders:
        assert (folder / "results/report.html").exists()
        assert len(rows(folder / "results/triggers.csv")) == logged('"type":"trigger"', folder.name)


def test_the_systemd_unit_is_valid_and_its_command_is_understood(tmp_path):
    if not shutil.which("systemd-analyze"):
        pytest.skip("needs systemd-analyze")
    from spikewave.cli import build_parser

    text = (ROOT / "examples/spikewave.service").read_text()
    line = text.replace("\\\n", " ").partition("ExecStart=")[2].splitlines()[0]
    program, *words = shlex.split(line)
    assert build_parser().parse_args(words).record_root
    (tmp_path / "spikewave.service").write_text(text.replace(program, sys.executable))
    command = ["systemd-analyze", "verify", tmp_path / "spikewave.service"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
