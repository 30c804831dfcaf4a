"""What chooses the rules in place of the network, and the two criteria of a count."""

import dataclasses
import json
from pathlib import Path

import pytest

import spikewave
from offline_replay.results.report import settings_text
from online.detectors.swd.settings import ONLY_FOR, SWD_PRESETS
from spikewave import Engine, InputError, Settings, StreamInfo, SwdSettings, load_settings
from stream.errors import collected_notices
from tests.conftest import ROOT
from tests.helpers import call, episodes, parse, simulate, write_edf

DATA = ROOT / "tests" / "data"
INFO = StreamInfo(1000, ["EEG1"])


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def from_text(text, **options):
    Path("rig.toml").write_text(text)
    return load_settings("rig.toml", **options)


def method_and_notices(make):
    with collected_notices() as notices:
        return make().swd.method, len(notices)


@pytest.mark.parametrize("name", ONLY_FOR["rules"])
def test_a_setting_of_the_rules_chooses_them_even_at_its_default(name):
    table = {name: getattr(SwdSettings(), name)}
    for make in (
        lambda: Settings(swd=table),
        lambda: Settings(swd=SwdSettings(**table)),
        lambda: Settings().changed(swd=table),
        lambda: Settings.from_preset("early", swd=table),
        lambda: from_text(f"[swd]\n{name} = {table[name]}"),
        lambda: Settings(animals=[{"name": "a", "channels": [1], "swd": table}]).animals[0],
    ):
        assert method_and_notices(make) == ("rules", 1)


def test_a_changed_copy_chooses_the_rules_only_for_a_setting_of_theirs():
    early = Settings.from_preset("early").swd
    assert dataclasses.replace(early, onset_ratio=3).method == "rules"
    assert dataclasses.replace(early, min_duration_s=0.5).method == "network"


@pytest.mark.parametrize("method", ["network", "rules"])
@pytest.mark.parametrize("preset", SWD_PRESETS)
def test_a_choice_by_name_is_silent_and_survives_every_copy(preset, method):
    with collected_notices() as notices:
        settings = Settings.from_preset(preset, swd={"method": method})
        spikewave.save_settings(settings, "saved.toml")
        copies = [load_settings("saved.toml"), from_text(settings_text(settings.to_dict()))]
        copies += [settings.changed(), Settings(**json.loads(json.dumps(settings.to_dict())))]
    assert (settings.swd.method, notices) == (method, [])
    assert copies == [settings] * 4
    other = ONLY_FOR["rules" if method == "network" else "network"]
    assert not any(f"\n{name} =" in Path("saved.toml").read_text() for name in other)


def test_a_file_of_version_1_decides_as_it_did():
    assert method_and_notices(lambda: load_settings(DATA / "settings_v1.toml")) == ("rules", 1)
    old = from_text('version = 1\npreset = "convulsive"\n')
    assert (old.line_length.hold_share, old.ridge.classify_by) == (1, "harmonics")
    animal = '[[animals]]\nname = "a"\nchannels = [1]\npreset = "convulsive"\n'
    assert from_text(f"version = 1\n{animal}").animals[0].line_length.hold_share == 1
    early = from_text("version = 1", preset="early").swd
    assert (early.method, early.onset_ratio) == ("rules", 4.2)
    assert method_and_notices(lambda: from_text('subject = "a"')) == ("network", 0)


def test_the_files_of_version_2_open():
    assert load_settings(DATA / "settings_v2.toml").swd.weights == "swd-1"
    engine = Engine(INFO, calibration=spikewave.load_calibration(DATA / "calibration_v2.json"))
    assert engine.process(simulate(5, [(0.3, 3)]))[0].decided_s < 0.8


@pytest.mark.parametrize(("name", "method"), [("run_v1", "rules"), ("run_v2", "network")])
def test_a_stored_run_replays_with_its_own_method(name, method, capsys):
    output, messages = call(capsys, ["replay", DATA / name, "--events", "-"])
    stored = episodes(parse((DATA / name / "events-000000.jsonl").read_text()))
    assert [{k: e[k] for k in stored[0]} for e in episodes(parse(output))] == stored != []
    assert parse(output)[0]["details"]["settings"]["swd"]["method"] == method
    assert ("with the rules" in messages) == (method == "rules")


def test_a_calibration_brings_the_rules_with_the_values_of_the_preset():
    old = spikewave.load_calibration(DATA / "calibration_v1.json")
    early = Settings.from_preset("early")
    for kind in (Engine, spikewave.Rig):
        assert method_and_notices(lambda k=kind: k(INFO, early, old).settings) == ("rules", 1)
    assert Engine(INFO, early, old).settings.swd.onset_ratio == 4.2
    new = spikewave.load_calibration(DATA / "calibration_v2.json")
    with pytest.raises(InputError, match="made for the network"):
        Engine(INFO, Settings(swd={"method": "rules"}), new)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('[swd]\nmethod = "network"\nonset_ratio = 4', "line 3.*no setting onset_ratio"),
        ('[swd]\nmethod = "rules"\nthreshold = 0.77', "only the network has threshold"),
        ('version = 1\n[swd]\nweights = "w.npz"', "only the network has weights"),
        ('[swd]\nmethod = "magic"', "network, rules"),
    ],
)
def test_a_contradiction_is_refused(text, cause):
    with pytest.raises(InputError, match=cause):
        from_text(text)


def test_the_preset_absence_is_an_old_name():
    with collected_notices() as notices:
        assert load_settings(preset="absence") == load_settings(preset="line-length-swd")
    (text,) = notices
    assert "line-length-swd" in text
    assert "default" in text


@pytest.mark.parametrize("config", ["", "version = 1\n", '[[animals]]\nname = "a"\nchannels = [1]'])
@pytest.mark.parametrize(
    ("options", "count"),
    [("", 2), ("--min-duration 0.5", 3), ("--merge-gap 3", 1), ("--min-duration 4", 0)],
)
@pytest.mark.unmeasured
def test_the_two_criteria_decide_the_count(options, count, config, capsys):
    write_edf("rat.edf", simulate(40, [(10, 10.75), (20, 23), (25, 28)]), 1000)
    Path("rig.toml").write_text(config)
    direct = parse(call(capsys, f"replay rat.edf --config rig.toml {options} --events -")[0])
    assert sum(event["type"] == "offset" for event in direct) == count
    call(capsys, "replay rat.edf --config rig.toml --record run")
    assert episodes(parse(call(capsys, f"replay run {options} --events -")[0])) == episodes(direct)


def test_the_criteria_reach_each_detector_that_has_them():
    own = Settings(detectors=["ridge", "line-length"]).with_criteria(2, 0.3)
    assert (own.ridge.min_duration_s, own.ridge.merge_s) == (2, 0.3)
    assert (own.line_length.shortest_s, own.line_length.merge_s) == (2, 0.3)
    assert Settings.from_preset("convulsive").with_criteria(6).line_length.seizure_s == 6
    with pytest.raises(InputError, match="do not apply to hfo"):
        Settings(detectors=["hfo"]).with_criteria(1)
