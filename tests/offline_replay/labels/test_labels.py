import datetime as dt

import edfio
import numpy as np
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from spikewave import InputError, Label, open_recording, read_labels
from tests.helpers import call, write_edf

CLEAN = [Label(61.5, 63, "swd"), Label(1234.25, 1240, "swd")]


def recorded(folder, start, seconds):
    options = {"recording": edfio.Recording(startdate=start.date()), "starttime": start.time()}
    return open_recording(write_edf(folder / "rat.edf", np.zeros((seconds, 1)), 1, **options))


@pytest.fixture(scope="module")
def evening(tmp_path_factory):
    """An hour, from 23:50 on 3 April."""
    with recorded(tmp_path_factory.mktemp("rat"), dt.datetime(2025, 4, 3, 23, 50), 3600) as opened:
        yield opened


def read(tmp_path, text, recording=None, encoding="utf-8"):
    (tmp_path / "labels.csv").write_text(text, encoding)
    return read_labels(tmp_path / "labels.csv", recording)


@pytest.mark.parametrize(
    "text",
    [
        "start_s,end_s,label\n61.5,63,swd\n1234.25,1240,\n",
        "Rat 7\n\nStart (s);End (s);Label\n;;\n61,5;63;SWD\n1.234,25;1.240;Swd",
        "end_s\tstart_s\n63\t61.5\n1,240\t1,234.25",
        "onset\tduration\ttrial_type\n61.5\t1.5\tswd\n1234.25\t5.75\tswd",
        "Seizure start  Stop\n61.5  63\n# a remark\n1234.25  1240",
        'StartTime (ms)|Duration (min)\n61500|0.025\n"1 234 250"|5.75 s',
        "Time,Length\n1 min 1.5 s,1500ms\n20m34.25s,0:05.75",
        "from,to\n1:01.5,1:03\n20:34.25,20:40",
        "Start (elapsed hh:mm:ss),End (hh:mm:ss)\n0:01:01.5,0:01:03\n0:20:34.25,0:20:40",
        "Time From Start,Duration\n61.5,1.5\n1234.25,5.75",
        "start,end\n23:51:01.5,23:51:03\n00:10:34.25,00:10:40",
        "start,end\n11:51:01.5 PM,11:51:03 pm\n12:10:34.25 AM,12:10:40 a.m.",
        "start,duration\n04/03/2025 23:51:01.5,1.5\n04/04/2025 0:10:34.25,5.75",
        "start,duration\n03/04/25 23:51:01.5,1.5\n04/04/25 0:10:34.25,5.75",
        "start;duration\n2025-04-03T23:51:01,5;1,5\n4 Apr 2025 00:10:34,25;5,75",
        "Date,start_clock,end\n3.4.2025,23:51:01.5,23:51:03\n4.4.2025,0:10:34.25,0:10:40",
        "Start,Duration,Label\n(ms),(s),\n61500,1.5,SWD.\n1234250,5.75,swd",
        "start_s,end_s,description\n61.5,63,a clear one\n1234.25,1240,long",
        "start_sample,end_sample\n61.5,63\n1234.25,1240",
    ],
)
def test_the_same_labels_as_people_save_them(tmp_path, evening, text):
    assert read(tmp_path, text, evening, "utf-16") == CLEAN


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("1,2,swd", "heading"),
        ("start_s,end_s\n1,2\n3,x", "Line 3.*'x'"),
        ("start_s,end_s\n5,2", "Line 2.*before it starts"),
        ("start_s,end_s\n1,5,3,5", "Line 2.*more cells"),
        ("start_s,end_s\n1,\n", "Line 2.*end_s = ''"),
        ("start\tend\n900\t1,234", "Line 2.*decimals or thousands"),
        ("start;end\n1,5;1.234", "Line 2.*decimals or thousands"),
        ('start,end,label\n1,2,"swd\n3,4,swd\n', "Line 2.*not closed"),
        ("start,end\n0:05,0:07", "Line 2.*minutes and seconds.* or the time since"),
        ("start,end\n0:01:00,0:01:05", "Line 2.*since the start or a time of day"),
        ("start,end\n23:55:00,23:55:05\n14:00:00,14:00:05", "Line 3.*outside the recording"),
        ("start,end\n45750.99376,45750.99378", "Line 2.*count of days"),
        ("start,Start,end\n1,2,3", "both start and Start"),
        ("start (epochs),end (epochs)\n1,2", "heading"),
    ],
)
def test_wrong_or_ambiguous_labels_get_their_line(tmp_path, evening, text, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, text, evening)


def test_a_heading_settles_what_a_time_means(tmp_path, evening):
    starts = {"start (mm:ss)": 5, "start_clock": 900}
    for heading, start_s in starts.items():
        assert read(tmp_path, f"{heading},duration\n0:05,1", evening)[0].start_s == start_s
    assert read(tmp_path, "start_elapsed,end\n0:01:00,0:01:05", evening) == [Label(60, 65)]


def test_a_time_of_day_needs_a_start_and_one_day(tmp_path):
    with pytest.raises(InputError, match=r"Line 2.*start time is not known"):
        read(tmp_path, "start,end\n2:00:00 pm,2:00:05 pm")
    with recorded(tmp_path, dt.datetime(2025, 4, 3, 9), 2 * 86_400) as days:
        with pytest.raises(InputError, match=r"Line 2.*more than once"):
            read(tmp_path, "start,end\n2:00:00 pm,2:00:05 pm", days)
        text = "date,start,end\n2025-04-04,23:59:58,00:00:03"
        assert read(tmp_path, text, days) == [Label(140_398, 140_403)]


@given(
    st.lists(st.tuples(st.integers(0, 10**8), st.integers(0, 10**5)), min_size=1, max_size=5),
    st.sampled_from(
        [(",", ".", ""), (";", ",", ""), ("\t", ",", " "), (";", ",", "."), ("|", ".", ",")]
    ),
)
def test_any_convention_for_numbers(tmp_path, spans, convention):
    separator, decimal, thousands = convention
    marks = str.maketrans({".": decimal, ",": thousands})
    rows = [[f"{value / 100:,.2f}".translate(marks) for value in (a, a + b)] for a, b in spans]
    text = "\n".join(map(separator.join, [["start", "end"], *rows]))
    assert read(tmp_path, text) == sorted(Label(a / 100, (a + b) / 100) for a, b in spans)


def test_a_workbook_with_numbers_and_times(tmp_path, evening):
    book = openpyxl.Workbook()
    book.active.append(["Scored on Friday"])
    sheet = book.create_sheet("Rat 7")
    for row in (["Rat 7"], [], ["Start", "Duration"], [dt.time(23, 51, 1, 500_000), 1.5]):
        sheet.append([None, *row])
    sheet.append([None, dt.datetime(2025, 4, 4, 0, 10, 34, 250_000), dt.timedelta(0, 5.75)])
    book.save(tmp_path / "labels.xlsx")
    assert read_labels(tmp_path / "labels.xlsx", evening) == CLEAN
    sheet.append([None, "later", 2])
    book.save(tmp_path / "labels.xlsx")
    with pytest.raises(InputError, match=r"Row 6 .*sheet Rat 7.*'later'"):
        read_labels(tmp_path / "labels.xlsx", evening)


def test_edf_annotations_as_spans_or_as_pairs_of_marks(tmp_path, evening):
    marks = [(1.5, 1.5, "SWD"), (1174.25, None, "SWD_start"), (1180, None, "swd end")]
    edfio.Edf(
        [],
        recording=edfio.Recording(startdate=dt.date(2025, 4, 3)),
        starttime=dt.time(23, 51),
        annotations=[edfio.EdfAnnotation(*mark) for mark in marks],
    ).write(tmp_path / "marks.edf")
    assert read_labels(tmp_path / "marks.edf", evening) == CLEAN


def test_clock_labels_score_a_recording_and_its_log(rat_edf, tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    edf = edfio.read_edf(rat_edf)
    edf.startdate, edf.starttime = dt.date(2025, 4, 3), dt.time(14)
    edf.write("sub-7_eeg.edf")
    (tmp_path / "sub-7_events.tsv").write_text("onset\tduration\n14:00:10\t4\n14:00:25\t6\n")
    call(capsys, "replay sub-7_eeg.edf --events log.jsonl")
    for arguments in ("sub-7_eeg.edf", "log.jsonl --labels sub-7_events.tsv"):
        assert "2 of 2" in call(capsys, f"score {arguments}")[0]
