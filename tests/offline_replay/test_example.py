import edfio
import pytest

import spikewave
from tests.helpers import call


def test_every_recording_and_setting_says_that_it_is_simulated(example):
    for path in example.rglob("*.edf"):
        assert ["SIMULATED" in mark.text for mark in edfio.read_edf(path).annotations] == [True]
    for pattern in ("*.toml", "*.labels.csv", "manifest.csv", "README.txt"):
        assert all("simulated" in path.read_text().lower() for path in example.glob(pattern))


@pytest.mark.parametrize("name", ["rat7", "rat8"])
def test_the_labels_are_the_discharges(example, name):
    with spikewave.collected_notices() as notices:
        found = spikewave.detect(example / f"{name}.edf").to_dataframe()
        labels = spikewave.read_labels(example / f"{name}.labels.csv")
    assert notices == []
    assert list(found.start_s) == pytest.approx([each.start_s for each in labels], abs=0.3)
    assert list(found.end_s) == pytest.approx([each.end_s for each in labels], abs=0.3)


def test_nothing_is_overwritten(here, capsys):
    (here / "rat7.edf").write_text("mine")
    assert "not empty" in call(capsys, "example .", 2)[1]
    assert "Cannot make the folder" in call(capsys, "example rat7.edf", 2)[1]
    assert [path.read_text() for path in here.iterdir()] == ["mine"]
