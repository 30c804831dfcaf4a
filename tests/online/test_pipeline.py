"""A program can do through `Pipeline` what the command line does, and gets the same."""

import json
import urllib.request

import pytest

import spikewave
from spikewave import InputError, Pipeline, RunConfig, Settings
from tests.helpers import Live, call, episodes, of_type, parse, simulate, wait_until

INFO = spikewave.StreamInfo(250, ["left"])


@pytest.fixture(autouse=True)
def _in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_a_file_gives_the_log_of_the_replay_command(rat_edf, capsys):
    theirs = parse(
        call(capsys, f"replay {rat_edf} --channels EEG2 --preset early --arm --events -")[0]
    )
    config = RunConfig(Settings.from_preset("early", channels=["EEG2"]))
    with config.pipeline(rat_edf, arm=True, events="log.jsonl", record="run") as pipeline:
        summary = pipeline.run()
    assert summary.triggers[0].decisions == {"delivered": 2}
    for stored in ("log.jsonl", "run"):
        assert [json.loads(e.to_json()) for e in spikewave.read_events(stored)] == theirs


def test_live_and_stored_samples_give_the_same_episodes():
    animal, live, stored = spikewave.Simulation(20, rate_hz=250, n_channels=1), [], []
    Pipeline(animal, sinks=[stored.append]).run()
    source = Live(animal.info, animal.read(0, 20), 10)
    Pipeline(source, sinks=[live.append], seconds=20).run()
    assert episodes(live) == episodes(stored) != []
    assert [event.seq for event in live] == list(range(len(live)))
    assert of_type(live, "onset")[0].latency_ms > 0


def test_nothing_is_sent_unless_it_is_armed():
    fired, samples = [], simulate(15, [(8, 12)], rate_hz=250)
    with Pipeline(Live(INFO, samples, 10), trigger=fired.append, seconds=15) as pipeline:
        assert pipeline.run().triggers[0].decisions == {"disarmed": 1}
    assert fired == []


def test_a_file_opens_no_device_of_the_settings_unless_asked_to(rat_edf):
    config = RunConfig(Settings(trigger={"target": "serial:/no/such/port"}))
    with config.pipeline(rat_edf) as pipeline:
        assert pipeline.rig is None
    with pytest.raises(InputError, match="serial port"):
        config.pipeline(rat_edf, use_targets=True)


def test_a_monitor_shows_an_open_recording(rat_edf):
    with spikewave.Monitor() as monitor, spikewave.open_recording(rat_edf) as recording:
        with Pipeline(recording, monitor=monitor) as pipeline:
            pipeline.run()

        def ask(name):
            with urllib.request.urlopen(monitor.url + name) as answer:
                return json.load(answer)

        def shown():
            try:
                return ask("episodes")["total"] == 2
            except OSError:
                return False

        wait_until(shown)
        assert (ask("setup")["title"], ask("setup")["duration_s"]) == ("rat.edf", 40)
        with pytest.raises(InputError, match="new Monitor"):
            Pipeline(recording, monitor=monitor)


def test_what_cannot_work_is_refused_before_any_output_is_made(tmp_path):
    animal = spikewave.Simulation(2)
    outputs, engine = {"events": "log.jsonl", "record": "run"}, spikewave.Engine(animal.info)
    for source, options, complaint in (
        ("rat.edf", {}, "not a stream address"),
        (tmp_path / "rat.edf", {}, "RunConfig"),
        (animal, {"seconds": 0}, "seconds is 0"),
        (animal, {"speed": -1}, "speed is -1"),
        (animal, {"chunk_size": 0.5}, "chunk size"),
        (animal, {"engine": engine, "settings": Settings()}, "own settings"),
        (animal, {"engine": engine, "arm": True}, "own settings"),
        (animal, {"trigger": "laser:1"}, "not a trigger target"),
    ):
        with pytest.raises(InputError, match=complaint):
            Pipeline(source, **options, **outputs)
    assert list(tmp_path.iterdir()) == []


def test_it_runs_once():
    with Pipeline(spikewave.Simulation(2)) as pipeline:
        pipeline.run()
        with pytest.raises(InputError, match="new Pipeline"):
            pipeline.run()
