import pytest

import spikewave
from spikewave import Engine, EventLog, InputError, RunError, Simulation, read_events
from tests.conftest import ROOT
from tests.helpers import detect, episodes, simulate, types, wait_until

EVENTS_V1 = ROOT / "tests" / "data" / "events_v1.jsonl"


@pytest.fixture(scope="module")
def events():
    return detect(simulate(16, [(10, 13)]))


def test_lines_are_flushed_as_they_happen_and_read_back(tmp_path, events):
    path = tmp_path / "log.jsonl"
    with EventLog(path) as log:
        for count, event in enumerate(events, start=1):
            log(event)
            wait_until(lambda count=count: path.read_bytes().count(b"\n") == count)
    assert list(read_events(path)) == events


def test_an_earlier_log_is_kept_and_other_files_are_refused(tmp_path, events):
    for event in events:
        with EventLog(tmp_path / "log.jsonl") as log:
            log(event)
    names = ("log.1.jsonl", "log.2.jsonl", "log.jsonl")
    assert [next(read_events(tmp_path / name)) for name in names] == events
    (tmp_path / "notes.txt").write_text("precious")
    with pytest.raises(InputError, match="not overwritten"):
        EventLog(tmp_path / "notes.txt")
    assert (tmp_path / "notes.txt").read_text() == "precious"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_a_log_that_was_cut_short_opens(tmp_path, events, encoding, caplog):
    path = tmp_path / "log.jsonl"
    path.write_text("\n".join(event.to_json() for event in events)[:-9], encoding)
    assert list(read_events(path)) == events[:-1]
    assert "cut short" in caplog.text


def test_a_log_of_schema_1_opens():
    kinds = {event.type: type(event) for event in read_events(EVENTS_V1)}
    assert kinds == {
        **dict.fromkeys(["onset", "confirmed", "offset", "retracted"], spikewave.EpisodeEvent),
        "gap": spikewave.GapEvent,
        "quality": spikewave.QualityEvent,
        "status": spikewave.StatusEvent,
        "latency": spikewave.LatencyEvent,
    }


def test_a_failing_sink_ends_the_run_and_the_others_get_the_closing_events():
    def failing(event):
        if event.type == "confirmed":
            raise RunError("the disk is full")

    animal, kept = Simulation(30), []
    with pytest.raises(RunError, match="disk is full"):
        spikewave.replay(animal, Engine(animal.info), [failing, kept.append], chunk_size=100)
    assert types(kept) == ["status", "onset", "confirmed", "offset", "status"]
    assert (kept[-1].state, episodes(kept)[-1]["reason"]) == ("failed", "end_of_stream")
