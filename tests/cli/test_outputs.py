"""No command loses a file: not to a slip, a failure, a signal or another run."""

import csv
import errno
import signal
import sys
from pathlib import Path

import edfio
import numpy as np
import pytest

import spikewave
from stream.locks import locked
from tests.helpers import call, command, finish, full_disk, simulate, wait_until, write_edf

posix_only = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX limits or signals")
OFFLINE = "replay in/rat.edf --offline --detector line-length --baseline 0:15 --out"
WRITERS = {
    "a.html": "replay in/rat.edf --report",
    "a.json": "replay in/rat.edf --labels in/rat.labels.csv --scores",
    "b.json": "score in/rat.edf --json",
    "c.json": "calibrate in/rat.edf --out",
    "a.toml": "tune in/rat.edf --sweep threshold=0.3,0.5 --out",
    "a.png": "tune in/rat.edf --sweep threshold=0.3,0.5 --out t.toml --plot",
    "a.pdf": "tune in/rat.edf --sweep threshold=0.3,0.5 --out t.toml --plot",
    "a.csv": "export in/rat.edf --out",
    "a.xlsx": "export in/rat.edf --out",
    "a.jsonl": "replay in/rat.edf --events",
}
FOLDERS = {
    "episodes.csv": OFFLINE,
    "summary.csv": "evoked in/rat.edf --pre 6 --post 8 --out",
    "study.csv": "batch in --jobs 1 --out",
}


@pytest.fixture(autouse=True)
def lab(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("in").mkdir()
    write_edf("in/rat.edf", simulate(70, [(20, 24), (50, 54)], rate_hz=250), 250)
    rows = "20,24,swd\n50,54,swd\n35,36,stimulus\n"
    Path("in/rat.labels.csv").write_text(f"start_s,end_s,label\n{rows}")


def everything():
    return {path: path.is_file() and path.read_bytes() for path in Path().rglob("*")}


@pytest.mark.parametrize("name", WRITERS)
def test_only_its_own_result_is_replaced_and_not_while_another_run_has_it(capsys, name):
    Path(name).write_text('{"mine": 1}')
    before = everything()
    call(capsys, f"{WRITERS[name]} {name}", 2)
    assert everything() == before
    Path(name).unlink()
    with spikewave.EventLog(name) if name.endswith("l") and "json" in name else locked(Path(name)):
        assert "Another run" in call(capsys, f"{WRITERS[name]} {name}", 2)[1]
    for _ in range(2):
        call(capsys, f"{WRITERS[name]} {name}")
    assert not list(Path().glob(".*"))


@pytest.mark.parametrize("name", WRITERS)
def test_names_of_any_length_and_script_end_cleanly(capsys, name):
    suffix = Path(name).suffix
    call(capsys, f"{WRITERS[name]} {'脳' * 82}{suffix}")
    before = everything()
    assert "too long" in call(capsys, f"{WRITERS[name]} {'x' * 300}{suffix}", 2)[1]
    assert everything() == before


@pytest.mark.parametrize(
    "words",
    [
        "replay in/rat.edf --labels in/rat.labels.csv --events ./s.json --scores s.json",
        "replay in/rat.edf --events in/../r.html --report r.html",
        "replay in/rat.edf --events day --record day",
        "export in/rat.edf --out a.csv --out ./A.csv",
        "export in/rat.edf --out a.csv --out missing/b.csv",
        "score in/rat.edf --json a.png --roc a.png",
    ],
)
def test_outputs_that_clash_are_refused_before_the_work(capsys, words):
    before = everything()
    call(capsys, words, 2)
    assert everything() == before


def test_results_of_one_kind_do_not_replace_those_of_another(capsys):
    call(capsys, "calibrate in/rat.edf --out c.json")
    call(capsys, "score in/rat.edf --json s.json")
    call(capsys, "score in/rat.edf --json c.json", 2)
    call(capsys, "calibrate in/rat.edf --out s.json", 2)


def test_tune_keeps_the_limits_that_were_added_to_its_file(capsys):
    call(capsys, words := f"{WRITERS['a.toml']} a.toml")
    Path("a.toml").write_text(
        Path("a.toml").read_text().replace("[trigger]", "[trigger]\nmax_per_run = 9")
    )
    assert "--config" in call(capsys, words, 2)[1]


@pytest.mark.parametrize("table", FOLDERS)
def test_a_folder_keeps_what_a_person_wrote_or_changed(capsys, table):
    words, path = f"{FOLDERS[table]} out", Path("out", table)
    path.parent.mkdir()
    path.write_text("mine")
    assert f"already holds {table}" in call(capsys, words, 2)[1]
    path.rename("out/notes.csv")
    with locked(Path("out"), is_folder=True):
        assert "Another run" in call(capsys, words, 2)[1]
    call(capsys, words)
    made = path.read_text()
    path.write_text(f"{made}checked by eye")
    assert "is kept as" in call(capsys, words)[1]
    assert (path.read_text(), Path("out/notes.csv").read_text()) == (made, "mine")
    assert "checked by eye" in path.with_suffix(".1.csv").read_text()


@pytest.mark.parametrize("table", FOLDERS)
def test_a_refused_or_failed_rerun_leaves_the_folder_whole(capsys, monkeypatch, table):
    call(capsys, words := f"{FOLDERS[table]} out")
    before, replace = everything(), Path.replace
    call(capsys, f"{words} --channels none", 2)
    assert everything() == before

    def open_in_excel(path, target):
        if path.resolve() == Path("out", table).resolve():
            raise PermissionError(errno.EACCES, "Permission denied")
        return replace(path, target)

    monkeypatch.setattr(Path, "replace", open_in_excel)
    assert table in call(capsys, words, 1)[1]
    assert everything() == before


@posix_only
@pytest.mark.parametrize(
    "words",
    [
        f"{FOLDERS['summary.csv']} out",
        f"{FOLDERS['study.csv']} out",
        "export in/rat.edf --out a.xlsx",
    ],
)
@pytest.mark.unmeasured
def test_a_full_disk_ends_in_one_message_and_costs_no_earlier_result(capsys, words):
    call(capsys, words)
    before = everything()
    assert "Error: " in command(*words.split(), status=1, **full_disk(1500))[1]
    assert everything() == before


@posix_only
def test_what_was_recorded_before_the_disk_filled_opens():
    command("replay", "in/rat.edf", "--record", "day", status=1, **full_disk(30_001))
    with spikewave.open_recording("day") as recording:
        assert recording.duration_s == 30


@posix_only
def test_sigterm_leaves_no_litter_and_is_a_failure(launch):
    write_edf("in/long.edf", np.tile(simulate(60, rate_hz=250), (300, 1)), 250)
    before = everything().keys()
    process = launch("export", "in/long.edf", "--out", "a.edf")
    wait_until(lambda: list(Path().glob(".spikewave-*.edf")))
    process.send_signal(signal.SIGTERM)
    assert "SIGTERM" in finish(process, 1)[1]
    assert everything().keys() == before


def test_a_recording_that_has_gone_keeps_its_earlier_results_apart(capsys):
    Path("in/other.edf").write_bytes(Path("in/rat.edf").read_bytes())
    Path("m.csv").write_text("file\nin/rat.edf\nIN/Other.EDF\n")
    call(capsys, "batch m.csv --out out --jobs 1")
    Path("in/other.edf").unlink()
    call(capsys, "batch m.csv --out out --jobs 1")
    assert len(list(csv.DictReader(Path("out/study.csv").read_text().splitlines()))) == 1
    assert len(list(Path("out/files/outdated").iterdir())) == 3


def test_edf_labels_stay_distinct_and_a_glitch_is_told(capsys):
    names = ["Левый", "Правый", "Frontal cortex, left side", "Frontal cortex, right side", "é", "e"]
    samples = simulate(8, rate_hz=250, n_channels=6)
    samples[900, 4] = 3e6
    np.savez("a.npz", eeg=samples, fs=250, ch_names=names, units="uV")
    messages = call(capsys, "export a.npz --out a.edf")[1]
    assert len(set(edfio.read_edf("a.edf").labels) - {""}) == 6
    assert "Левый as Ch 1" in messages
    assert "the signal of é, which" in messages


@pytest.mark.parametrize(("gap_s", "kind"), [(50, "EDF+C"), (5000, "EDF+D")])
def test_gaps_are_filled_unless_they_dwarf_the_signal(capsys, gap_s, kind):
    times_s = np.arange(10_000) / 250 + gap_s * (np.arange(10_000) >= 2500)
    np.savez("a.npz", eeg=simulate(40, [(25, 29)], rate_hz=250), t=times_s, units="uV")
    call(capsys, "export a.npz --out a.edf")
    with spikewave.open_recording("a.edf") as copy:
        assert (copy.format, copy.duration_s) == (kind, 40 + gap_s)
    assert "1 of 1" in call(capsys, "score a.edf --labels a.edf")[0]


@posix_only
def test_a_replay_that_is_stopped_keeps_the_earlier_report(capsys, launch):
    call(capsys, words := f"{WRITERS['a.json']} a.json --report a.html")
    before, process = everything(), launch(*words.split(), "--speed", 1)
    assert any("Searching" in line for line in process.stderr)
    process.send_signal(signal.SIGTERM)
    assert "stays as it was" in finish(process)[1]
    assert everything() == before
