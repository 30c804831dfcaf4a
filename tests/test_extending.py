"""The toy detector, source and device of examples/, added from outside the package."""

import importlib
import os

import pytest

import spikewave
from spikewave import InputError, Settings
from tests.conftest import ROOT
from tests.helpers import command, episodes, of_type, parse

ENTRY_POINTS = """
[spikewave.detectors]
toy = toy_detector:ToyDetector
[spikewave.sources]
toy = toy_source:ToySource
broken = no_such_module:Source
[spikewave.devices]
toy = toy_device:ToyDevice
"""


@pytest.fixture
def toys(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(ROOT / "examples")
    spikewave.register_detector("toy", importlib.import_module("toy_detector").ToyDetector)
    spikewave.register_source("toy", importlib.import_module("toy_source").ToySource)
    spikewave.register_device("toy", importlib.import_module("toy_device").ToyDevice)


@pytest.mark.parametrize("name", ["detector", "source", "device"])
def test_each_is_one_short_file_that_uses_only_public_names(name):
    text = (ROOT / "examples" / f"toy_{name}.py").read_text()
    assert len(text.splitlines()) < 60
    assert not any(f"from {package}" in text for package in ("online", "stream", "offline"))


def test_a_program_closes_a_loop_with_all_three(toys, tmp_path):
    settings = Settings(
        detectors=["toy"],
        plugins={"toy": {"level_uv": 300}},
        trigger={"max_age_s": 60, "refractory_s": 0},
    )
    events, again = [], []
    options = {"trigger": "toy:pulses.txt?word=flash", "arm": True, "record": "run", "seconds": 12}
    with spikewave.Pipeline("toy:50", settings, sinks=[events.append], **options) as pipeline:
        summary = pipeline.run()
    onsets_s = [event.decided_s for event in of_type(events, "onset")]
    assert onsets_s == pytest.approx([4, 9], abs=0.05)
    assert (tmp_path / "pulses.txt").read_text() == "".join(f"flash {s}\n" for s in onsets_s)
    assert [(row.detector, row.kind, row.count) for row in summary.subjects] == [
        ("toy", "burst", 2)
    ]
    spikewave.replay_run("run", [again.append])
    assert episodes(again) == episodes(events)


def test_their_settings_are_checked_saved_and_used(toys):
    settings = Settings(detectors=["toy"], plugins={"toy": {"level_uv": 900}})
    spikewave.save_settings(settings, "toy.toml")
    assert spikewave.load_settings("toy.toml") == settings
    with spikewave.Pipeline("toy:50", settings, seconds=6) as pipeline:
        assert pipeline.run().subjects[0].count == 0
    for plugins, complaint in (
        ({"toy": {"level": 3}}, "Did you mean 'level_uv'"),
        ({"toy": {"level_uv": "high"}}, "cannot be 'high'"),
        ({"toy": 3}, "plugins has toy"),
        ({"swd": {"threshold": 0.5}}, "plugins has swd"),
        ({"tou": {}}, "Unknown detector 'tou'"),
    ):
        with pytest.raises(InputError, match=complaint):
            Settings(plugins=plugins)


@pytest.mark.parametrize("name", ["swd", "Toy", "to:y", ""])
def test_a_name_that_is_taken_or_could_not_be_typed_is_refused(name):
    with pytest.raises(InputError, match="Choose another"):
        spikewave.register_detector(name, spikewave.Detector)


def test_the_commands_find_them_in_another_package(tmp_path):
    (about := tmp_path / "toys-1.dist-info").mkdir()
    (about / "METADATA").write_text("Metadata-Version: 2.1\nName: toys\nVersion: 1\n")
    (about / "entry_points.txt").write_text(ENTRY_POINTS)
    (tmp_path / "toy.toml").write_text(
        "[trigger]\nmax_age_s = 60\nrefractory_s = 0\n[plugins.toy]\npause_s = 0.4\n"
    )
    paths = os.pathsep.join([str(tmp_path), str(ROOT / "examples")])
    there = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": paths}}
    run = "run toy:50 --detector toy --config toy.toml --trigger toy:pulses.txt --arm --seconds 12"
    live = parse(command(*run.split(), "--record", "run", "--events", "-", **there)[0])
    assert (tmp_path / "pulses.txt").read_text().count("pulse") == 2
    again = parse(command("replay", "run", "--events", "-", "--report", "run.html", **there)[0])
    assert episodes(again) == episodes(live) != []
    assert "pause_s = 0.4" in (tmp_path / "run.html").read_text("utf-8")
    assert "broken did not load" in command("run", "broken:1", status=2, **there)[1]


def test_the_two_criteria_reach_an_added_detector(toys):
    class Counting(importlib.import_module("toy_detector").ToyDetector):
        CRITERIA = ("level_uv", "pause_s")

    spikewave.register_detector("counting", Counting)
    settings = Settings(detectors=["swd", "counting"], plugins={"counting": {"level_uv": 7}})
    changed = settings.with_criteria(merge_gap_s=2)
    assert (changed.swd.end_gap_s, vars(changed.plugins["counting"])) == (
        2,
        {"level_uv": 7, "pause_s": 2},
    )
