"""A review, as people type it, corrects what counts."""

import itertools
from pathlib import Path

import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

import spikewave
from offline_replay.analysis.corrections import corrected
from offline_replay.episodes import gather
from offline_replay.labels.review import Decision
from tests.conftest import ROOT
from tests.helpers import call, rows, write_log

pytestmark = pytest.mark.usefixtures("here")
FOUND = [(10.0, 14.0), (20.0, 24.0), (25.5, 31.0), (40.0, 40.5, "animal", False), (50.0, 60.0)]
AS_FOUND = [(10, 14, ""), (20, 24, ""), (25.5, 31, ""), (50, 60, "")]
RACK = {"rat1": ["EEG1"], "Rät2": ["EEG2"]}


def exported(capsys, review=None, *columns, options="", name="rat.review.csv", status=0):
    if not Path("rat.jsonl").exists():
        write_log("rat.jsonl", FOUND, start_time="2025-04-03T10:00:00")
    if review is not None:
        Path(name).write_bytes(review if isinstance(review, bytes) else review.encode())
    messages = call(capsys, f"export rat.jsonl --out a.csv {options}", status)[1]
    return None if status else rows("a.csv", *columns or ("start_s", "end_s", "verdict")), messages


@pytest.mark.parametrize(
    ("review", "expected"),
    [
        ("11,12,rejected", AS_FOUND[1:]),
        ("12,12,rejected", AS_FOUND[1:]),
        ("14,20,rejected", AS_FOUND),
        ("0,35,rejected", AS_FOUND[3:]),
        ("0,35,rejected\n20,23,accepted", [(20, 23, "accepted"), AS_FOUND[3]]),
        ("9.5,15,accepted", [(9.5, 15, "accepted"), *AS_FOUND[1:]]),
        ("20,31,accepted", [AS_FOUND[0], (20, 31, "accepted"), AS_FOUND[3]]),
        (
            "50,54,accepted\n54,60,accepted",
            [*AS_FOUND[:3], (50, 54, "accepted"), (54, 60, "accepted")],
        ),
        ("50,54,accepted\n54,60,rejected", [*AS_FOUND[:3], (50, 54, "accepted")]),
        ("40,41,accepted", [*AS_FOUND[:3], (40, 41, "accepted"), AS_FOUND[3]]),
        ("70,72,added\n70,72,added\n71,73,added", [*AS_FOUND, (70, 73, "added")]),
        ("51,59,added", [*AS_FOUND[:3], (51, 59, "added")]),
        ("98,120,added\n130,140,added", [*AS_FOUND, (98, 100, "added")]),
        ("", AS_FOUND),
    ],
)
def test_each_verdict_has_its_effect(capsys, review, expected):
    assert exported(capsys, f"start_s,end_s,verdict\n{review}\n")[0] == expected
    assert exported(capsys, options="--no-review")[0] == AS_FOUND


@pytest.mark.parametrize(
    ("name", "review"),
    [
        (
            "rat.review.csv",
            "\ufeffStart_s;End_s;Verdict\r\n10;14; Rejected \r\n70,5;72;ADDED\r\n;;\r\n",
        ),
        (
            "rat.review.csv",
            "Rat 7\n\nverdict\tstart\tduration\nno\t10\t4\nmissed\t70.5\t1.5\n".encode("utf-16"),
        ),
        (
            "RAT.Review.CSV",
            "start (ms),end (ms),decision,note\n10000,14000,reject,chewing\n70500,72000,add,\n",
        ),
        ("rat.review.csv.txt", "start,end,verdict\n10:00:10,10:00:14,r\n10:01:10.5,10:01:12,new\n"),
        (
            "rat.review.csv",
            "start_s,end_s,label,verdict\n10,14,swd,rejected\n20,24,swd,\n70.5,72,,added\n",
        ),
    ],
)
def test_every_ordinary_spelling_gives_the_same(capsys, name, review):
    found, messages = exported(capsys, review, name=name)
    assert found == [*AS_FOUND[1:], (70.5, 72, "added")]
    assert f"Corrected by {name}" in messages


def test_a_workbook_is_a_review_too_but_two_reviews_are_one_too_many(capsys):
    book = openpyxl.Workbook()
    for row in (("start_s", "end_s", "verdict"), (10, 14.0, False)):
        book.active.append(row)
    book.save("rat.review.xlsx")
    assert exported(capsys)[0] == AS_FOUND[1:]
    assert "several reviews" in exported(capsys, "start_s,end_s,verdict\n", status=2)[1]
    assert exported(capsys, options="--review rat.review.csv")[0] == AS_FOUND


def test_version_1_opens(capsys):
    found, _ = exported(capsys, (ROOT / "tests/data/review_v1.csv").read_bytes())
    assert found == [(20, 31, "accepted"), AS_FOUND[3], (70.25, 72, "added")]


@pytest.mark.parametrize(
    ("review", "cause"),
    [
        ("start_s,end_s\n10,14", "start_s,end_s,verdict"),
        ("start_s,end_s,verdict\n10,14,maybe", "Line 2 of"),
        ("start_s,end_s,verdict\n14,10,added", "ends before it starts"),
        ("start_s,end_s,verdict\n14,14,added", "has no length"),
        ("start_s,end_s,verdict\n10,14,accepted\n10,14,rejected", "Line 3 of"),
        ("start_s,end_s,verdict,version\n10,14,accepted,2", "Upgrade spikewave"),
    ],
)
def test_a_wrong_review_is_refused_by_its_cause(capsys, review, cause):
    assert cause in exported(capsys, review, status=2)[1]
    assert not Path("a.csv").exists()


def test_no_row_goes_unused_in_silence(capsys):
    review = "start_s,end_s,verdict\n1,2,rejected\n3,4,\n200,201,added\n80,82,accepted\n"
    messages = exported(capsys, review)[1]
    for cause in (
        "1 rejected where nothing",
        "1 without a verdict",
        "1 after the",
        "not detected now: 1",
    ):
        assert cause in messages


def test_measures_that_no_longer_hold_are_left_empty(capsys):
    review = "start_s,end_s,verdict\n10,14.01,accepted\n20,22,accepted\n25,60,rejected\n70,72,added"
    found, _ = exported(capsys, review, "duration_s", "spike_count", "frequency_hz", "id")
    assert found == [(4.01, 9, 7, 1), (2, "", 7, 2), (2, "", "", "")]


def test_rows_go_to_their_own_animal(capsys):
    write_log("rat.jsonl", [(10.0, 14.0, "rat1"), (10.0, 14.0, "Rät2")], members=RACK)
    for name in ("RA\u0308T2", "EEG2"):
        review = f"start_s,end_s,verdict,subject\n10,14,rejected,{name}\n1,2,added,rat9\n"
        found, messages = exported(capsys, review, "subject")
        assert found == [("rat1",)]
        assert "1 of rat9, which is not one of rat1, Rät2" in messages
    assert "which animal" in exported(capsys, "start_s,end_s,verdict\n10,14,rejected", status=2)[1]


def test_another_animals_review_is_not_applied(capsys):
    review = "start_s,end_s,verdict,subject\n10,14,rejected,rat1\n"
    assert exported(capsys, review)[0] == AS_FOUND[1:]
    assert exported(capsys, review, options="--subject rat2")[0] == AS_FOUND
    write_log("rat.jsonl", FOUND, members={"animal": ["EEG1", "EEG2"]})
    review = (
        "start_s,end_s,verdict,subject,channel\n10,14,rejected,rat1,EEG1\n10,14,accepted,rat2,EEG2"
    )
    assert "searched as one animal" in exported(capsys, review, status=2)[1]


def test_marks_in_the_monitor_count_unless_the_review_differs(capsys):
    def mark(verdict, **about):
        return spikewave.StatusEvent(
            state="mark", message="", details={"verdict": verdict}, decided_s=90, **about
        )

    missed = {"subject": "animal", "start_s": 70.0, "end_s": 72.0}
    marks = [mark("wrong", id=1), mark("wrong", id=2), mark("none", id=2), mark("missed", **missed)]
    write_log("rat.jsonl", FOUND, more=marks)
    assert exported(capsys)[0] == [*AS_FOUND[1:], (70, 72, "added")]
    assert exported(capsys, options="--no-review")[0] == AS_FOUND
    review = "start_s,end_s,verdict\n10,13,accepted\n70,72,rejected\n"
    assert exported(capsys, review)[0] == [(10, 13, "accepted"), *AS_FOUND[1:]]


def test_a_review_is_labels_and_what_it_does_not_judge_counts_for_nothing(capsys):
    events = write_log("rat.jsonl", FOUND[:3])
    Path("rat.review.csv").write_text(
        "start_s,end_s,verdict\n10,14,accepted\n20,24,rejected\n70,72,added\n"
    )
    score = spikewave.score(events, "rat.review.csv")
    assert (len(score.hits), len(score.misses), len(score.false_onsets)) == (1, 1, 1)
    output, messages = call(capsys, "score rat.jsonl")
    assert "1 of 2" in output
    assert "neither for nor against: 1" in messages


def _apart(edges):
    return list(itertools.pairwise(map(float, sorted(edges))))[::2]


@given(
    st.sets(st.integers(0, 60), max_size=20), st.sets(st.integers(0, 60), max_size=20), st.data()
)
def test_what_counts_is_the_kept_rows_and_the_episodes_that_no_row_touches(found, judged, data):
    verdicts = st.sampled_from(["accepted", "rejected", "added"])
    decisions = [Decision(*span, data.draw(verdicts)) for span in _apart(judged)]
    outcome = corrected(gather(write_log("a.jsonl", _apart(found))), {"animal": decisions})
    left = [
        (a, b)
        for a, b in _apart(found)
        if not any(a < d.end_s and d.start_s < b for d in decisions)
    ]
    assert [e.span for e in outcome.episodes] == sorted(
        left + [d.span for d in decisions if d.counts]
    )
    assert [e.span for e in outcome.as_detected.episodes] == _apart(found)
