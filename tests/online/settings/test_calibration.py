import json

import pytest

from spikewave import Engine, InputError, Settings, StreamInfo, load_calibration
from tests.conftest import ROOT
from tests.helpers import of_type, simulate, types

INFO = StreamInfo(1000, ["left", "right"])
VERSION_1 = ROOT / "tests" / "data" / "calibration_v1.json"


@pytest.fixture(scope="module", params=["network", "rules"])
def calibration(request):
    engine = Engine(INFO, Settings(swd={"method": request.param}))
    engine.process(simulate(30, [(10, 20)], n_channels=2, seed=9) * [1, 10])
    return engine.calibration()


def test_it_survives_its_file_and_detects_from_the_first_second(calibration, tmp_path):
    calibration.save(tmp_path / "rat.json")
    assert load_calibration(tmp_path / "rat.json") == calibration
    samples = simulate(60, [(0.7, 4)], n_channels=2) * [1, 10]
    assert Engine(INFO, Settings(swd={"method": "rules"})).process(samples) == []
    events = Engine(INFO, calibration=calibration).process(samples)
    assert types(events) == ["onset", "confirmed", "offset"]
    assert events[0].decided_s < 1


def test_channels_are_found_by_name(calibration):
    engine = Engine(StreamInfo(2000, ["right"]), calibration=calibration)
    assert engine.process(10 * simulate(40, rate_hz=2000)) == []


def test_a_run_that_starts_inside_a_discharge_finds_it(calibration):
    samples = simulate(12, [(0, 8)], n_channels=2) * [1, 10]
    (offset,) = of_type(Engine(INFO, calibration=calibration).process(samples), "offset")
    assert offset.end_s == pytest.approx(8, abs=0.1)


@pytest.mark.parametrize("gain", [0.1, 0.35, 3, 20])
def test_a_stale_one_is_flagged_and_causes_no_onset(calibration, gain):
    samples = simulate(30, [(15, 20)], n_channels=2) * [gain, 10]
    events = Engine(INFO, Settings(channels=["left"]), calibration).process(samples)
    assert types(events) == ["status", "onset", "confirmed", "offset"]
    assert (events[0].state, events[0].channel) == ("calibration_stale", "left")


@pytest.mark.parametrize(
    ("info", "settings", "cause"),
    [
        (StreamInfo(1000, ["left", "back"]), {}, "not back"),
        (StreamInfo(400, ["left"]), {}, "another sampling rate"),
        (StreamInfo(1000, ["left"], [""]), {}, "in 'uV'"),
        (INFO, {"mains_hz": [50]}, "mains_hz"),
    ],
)
def test_one_that_does_not_fit_is_refused(calibration, info, settings, cause):
    with pytest.raises(InputError, match=cause):
        Engine(info, Settings(**settings), calibration)


def test_there_is_none_without_a_baseline():
    engine = Engine(INFO)
    engine.process(simulate(20, n_channels=2) * [1, 0])
    with pytest.raises(InputError, match="no baseline for right"):
        engine.calibration()


def test_a_file_of_version_1_works():
    engine = Engine(StreamInfo(1000, ["EEG1"]), calibration=load_calibration(VERSION_1))
    assert types(engine.process(simulate(20, [(1, 4)]))) == ["onset", "confirmed", "offset"]


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"version": 3}, "Upgrade"),
        ({"format": "x"}, "not a calibration"),
        ({"channels": 1}, "channels"),
    ],
)
def test_other_files_are_refused(tmp_path, change, cause):
    (tmp_path / "c.json").write_text(json.dumps(json.loads(VERSION_1.read_text()) | change))
    with pytest.raises(InputError, match=cause):
        load_calibration(tmp_path / "c.json")
