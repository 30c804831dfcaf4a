import csv
import json

import numpy as np
import pytest

from offline_replay.scoring.classes import class_scores, roc_curves
from tests.helpers import call, episodes, free_endpoint, parse, simulate, write_edf


@pytest.fixture
def lab(tmp_path, monkeypatch):
    samples = simulate(80, [(20, 26), (40, 55, "seizure")], rate_hz=400, n_channels=3)
    samples[:, 2] = np.random.default_rng(0).normal(0, 3, len(samples))
    write_edf(tmp_path / "rat.edf", samples, 400, ["a", "b", "empty"])
    write_edf(
        tmp_path / "calm.edf",
        simulate(40, rate_hz=400, n_channels=3, seed=1),
        400,
        ["a", "b", "empty"],
    )
    write_edf(tmp_path / "unitless.edf", samples / 1000, 400, ["a", "b", "empty"], unit="")
    (tmp_path / "rat.labels.csv").write_text("start_s,end_s,label\n20,26,seizure\n40,55,seizure\n")
    (tmp_path / "places.csv").write_text("Channel;X;Y\na;-1,5;0\nb;1,5;0\n")
    (tmp_path / "rig.toml").write_text("[line_length]\nempty_channel = 3\n")
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.mark.parametrize("form", ["", "--offline"])
def test_a_baseline_file_and_an_empty_channel(lab, capsys, form):
    options = "--preset convulsive --baseline calm.edf --config rig.toml --channels b --events -"
    onset, _, offset = episodes(parse(call(capsys, f"replay rat.edf {options} {form}")[0]))[-3:]
    assert (onset["channel"], offset["kind"], round(offset["end_s"] - 0.7)) == ("b", "seizure", 55)


def test_several_detectors_live_give_their_replay(lab, capsys, launch):
    address = "zmq:" + free_endpoint()
    launch("play", "rat.edf", address, "--speed", 50)
    options = "--detector swd --detector spike-count --detector line-length --detector ridge"
    options += " --detector spikes --seconds 60 --events -"
    live = episodes(parse(call(capsys, f"run {address} --wait 60 {options}")[0]))
    assert live == episodes(parse(call(capsys, f"replay rat.edf {options}")[0]))
    assert len({event["detector"] for event in live}) == 5


def test_the_exact_forms_write_their_figures_and_tables(lab, capsys):
    options = "--detector spike-count --detector line-length --baseline 0:18 --channels a,b"
    call(capsys, f"replay rat.edf --offline {options} --out out --positions places.csv")
    names = {path.name for path in (lab / "out").glob("[!.]*")}
    assert names == {"episodes.csv", "channels.csv", "focus.png", "thresholds-a.png"}
    rows = list(csv.DictReader((lab / "out/channels.csv").read_text().splitlines()))
    assert [(row["channel"], row["differs"]) for row in rows] == [("a", "True"), ("b", "True")]


def test_the_microvolt_rule_asks_for_a_unit(lab, capsys):
    replay = "replay {} --detector line-length --channels a --events -"
    assert "--unit" in call(capsys, replay.format("unitless.edf"), 2)[1]
    kinds = [
        [event["kind"] for event in episodes(parse(call(capsys, replay.format(file))[0]))]
        for file in ("unitless.edf --unit mV", "rat.edf")
    ]
    assert kinds[0] == kinds[1] != []


def test_score_sweeps_the_threshold(lab, capsys):
    options = "--detector line-length --offline --baseline 0:18 --channels a"
    output, _ = call(capsys, f"score rat.edf {options} --roc roc.png --json s.json")
    found = json.loads((lab / "s.json").read_text())
    assert "Area under the ROC curve, seizure" in output
    assert found["roc"]["threshold_factors"] == [k / 2 for k in range(1, 21)]
    assert found["roc"]["curves"]["seizure"]["auc"] > 0.9
    assert [sum(row) for row in found["classes"]["seconds"]] == [59, 0, 0, 21]
    assert (lab / "roc.png").exists()


def test_class_measures_and_the_area_by_hand():
    matrix = np.array([[70, 6, 4, 0], [3, 2, 0, 0], [0, 1, 4, 0], [2, 0, 0, 8]])
    found = class_scores(matrix)
    expected = {"accuracy": 0.85, "precision": 0.6, "recall": 0.75, "f": 2 / 3}
    assert found["all events"] == pytest.approx(expected)
    assert found["spikes and seizures"]["precision"] == 0.75
    area = 0.125 * 0.75 / 2 + 0.875 * 1.75 / 2
    assert roc_curves({2.0: matrix})["curves"]["all events"]["auc"] == pytest.approx(area)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("replay rat.edf --offline", "no offline form"),
        ("replay rat.edf --detector hfo", "667 Hz"),
        ("replay rat.edf --detector spikes --baseline 0:900", "lasts 80 s"),
        ("replay rat.edf --detector spikes --baseline 3:5", "too short"),
        ("replay rat.edf --detector spikes --baseline 0-30", "no file 0-30"),
        ("replay unitless.edf --unit furlong", "Unknown unit"),
        ("replay rat.edf --out out --positions rat.edf", "needs --offline"),
        ("score rat.edf --roc", "--detector line-length"),
        ("evoked rat.edf --out out --offsets 0,1", "--reference"),
    ],
)
def test_bad_input(lab, capsys, arguments, cause):
    assert cause in call(capsys, arguments, 2)[1]
