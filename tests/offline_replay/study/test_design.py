"""Conditions, doses, light and dark, and the statistics of a study."""

import datetime as dt
from pathlib import Path

import edfio
import numpy as np
import openpyxl
import pytest
import scipy.stats
from hypothesis import given
from hypothesis import strategies as st

import spikewave
from offline_replay.labels.times import Timebase
from offline_replay.results.statistics import Findings
from offline_replay.study.comparisons import effect_rows
from offline_replay.study.design import Design, Lights, dose_times
from offline_replay.study.entries import find_entries
from tests.helpers import call, rows, simulate, write_edf

pytestmark = pytest.mark.usefixtures("here")
START = dt.datetime(2025, 4, 3, 10)
HOUR = Timebase(START, 3600.0)


def doses(cells, series=(HOUR,), heading="dose_time"):
    lines = "".join(f'{number}.edf,"{cell}"\n' for number, cell in enumerate(cells))
    Path("m.csv").write_text(f"file,{heading}\n{lines}", "utf-8")
    return dose_times([entry.dose for entry in find_entries(Path("m.csv"), ())], series, "rat7")


@pytest.mark.parametrize(
    "cell",
    [
        *(
            "1800",
            "1800.0",
            "1800,0",
            "1800 s",
            "30 min",
            "0.5 h",
            "30min",
            " 10:30 ",
            "10:30:00",
            "10h30",
        ),
        *(
            "10:30 AM",
            "10.30am",
            "10:30 Uhr",
            "2025-04-03 10:30",
            "2025-04-03T10:30:00",
            "3/4/2025 10:30",
        ),
        *("4/3/25 10:30 AM", "03.04.2025 10:30", "3 Apr 2025 10:30"),
    ],
)
def test_every_spelling_of_a_dose_time_gives_the_same(cell):
    assert doses([cell]) == [1800]


def test_the_heading_may_give_the_unit_and_excel_its_own_times():
    assert doses(["30"], heading="Dose time (min)") == [1800]
    for value in (dt.time(10, 30), dt.datetime(2025, 4, 3, 10, 30), 1800):
        book = openpyxl.Workbook()
        for row in (("File", "Dose Time"), ("a.edf", value)):
            book.active.append(row)
        book.save("m.xlsx")
        assert dose_times([find_entries(Path("m.xlsx"), ())[0].dose], [HOUR], "") == [1800]


@pytest.mark.parametrize(
    ("cell", "base", "cause"),
    [
        ("soon", HOUR, "Line 2 of m.csv has dose_time = 'soon'"),
        ("0.4375", HOUR, "count of days"),
        ("45750.4375", HOUR, "count of days"),
        ("10.30", HOUR, "may be a time of day"),
        ("10h", HOUR, "may be a time of day"),
        ("25:30", HOUR, "Give a time of day"),
        ("10:30", Timebase(None, 3600.0), "does not say when it starts"),
        ("10:30", Timebase(START, 200_000.0), "more than once"),
    ],
)
def test_a_dose_time_that_is_unclear_is_refused(cell, base, cause):
    with pytest.raises(spikewave.InputError, match=cause):
        doses([cell], [base])


def test_a_dose_is_placed_across_midnight_and_across_files():
    assert doses(["00:10"], [Timebase(START.replace(hour=23, minute=30), 3600.0)]) == [2400]
    with spikewave.collected_notices() as notices:
        assert doses(["09:55"]) == doses(["-5 min"]) == [-300]
    assert "5.0 min before" in notices[0]
    hours = [Timebase(START + dt.timedelta(hours=n), 3600.0) for n in (-1, 0, 15)]
    assert doses(["", "1800", ""], hours) == doses(["10:30"] * 3, hours) == [5400, 1800, -52_200]
    with pytest.raises(spikewave.InputError, match="Fill in every row"):
        doses(["1800", ""], [HOUR, HOUR])


@pytest.mark.parametrize(
    "text",
    [
        "07:00-19:00",
        "7-19",
        "7:00 \u2013 19:00",
        "7am to 7pm",
        "0700-1900",
        "07.00-19.00",
        "7h-19h",
    ],
)
def test_every_spelling_of_the_lights_gives_the_same(text):
    assert str(Lights.read(text)) == "from 07:00 to 19:00"


@pytest.mark.parametrize(
    ("animals", "told"), [(("7", "", "8"), 1), (("7", "7", "8"), 0), (("", "", ""), 0)]
)
def test_a_row_below_a_merged_animal_is_pointed_out(animals, told):
    lines = "".join(f"{number}.edf,{name}\n" for number, name in enumerate(animals))
    Path("m.csv").write_text(f"file,animal\n{lines}", "utf-8")
    with spikewave.collected_notices() as notices:
        find_entries(Path("m.csv"), ())
    assert [text.split(",")[0] for text in notices] == ["Line 3 of m.csv names no animal"] * told


def test_a_reversed_cycle_is_dark_by_day():
    lights = Lights.read("19:00-07:00")
    assert [lights.at(START, hours * 3600) for hours in (0, 9, 20.9, 21)] == [
        "dark",
        "light",
        "light",
        "dark",
    ]
    assert lights.edges(START, 0, 86_400) == [0, 9 * 3600, 21 * 3600, 86_400]


@given(st.lists(st.floats(0, 999), max_size=30), st.floats(-2000, 2000), st.floats(7, 2000))
def test_bins_hold_each_episode_and_each_second_once(starts_s, dose_s, bin_s):
    episodes = [(start_s, 1.0, 7.0) for start_s in starts_s]
    found = Findings("a", "swd", "swd", 1000.0, [(100, 150)], [(100, 300)], episodes, [])
    first, edges = Design(bin_s).bins(dose_s, 1000.0)
    bins = found.cut(edges)
    assert edges[0] - dose_s == pytest.approx(first * bin_s, abs=1e-6)
    assert sum(len(each.durations_s) for each in bins) == len(starts_s)
    assert sum(each.signal_s for each in bins) == pytest.approx(950, abs=0.02)
    assert sum(each.usable_s for each in bins) == pytest.approx(800, abs=0.02)


def test_effects_are_those_of_scipy_with_the_animal_as_the_unit():
    values = np.random.default_rng(0).normal(50, 9, (2, 2, 5))
    empty = dict.fromkeys(("discharge_s_per_usable_hour", "mean_duration_s", "mean_frequency_hz"))
    table = [
        {"animal": f"{g}{a}", "group": ("WT", "KO")[g], "condition": ("drug", "saline")[c]}
        | {"detector": "swd", "kind": "swd", "per_usable_hour": value, **empty}
        for (g, c, a), value in np.ndenumerate(values)
    ]
    changes = values[:, 0] - values[:, 1]
    expected = {
        ("drug - saline", "WT", "drug"): scipy.stats.ttest_rel(*values[0]),
        ("drug - saline", "KO", "drug"): scipy.stats.ttest_rel(*values[1]),
        ("KO - WT", "KO", "drug"): scipy.stats.ttest_ind(*values[::-1, 0], equal_var=False),
        ("KO - WT", "KO", "saline"): scipy.stats.ttest_ind(*values[::-1, 1], equal_var=False),
        ("change from saline: KO - WT", "KO", "drug"): scipy.stats.ttest_ind(
            *changes[::-1], equal_var=False
        ),
    }
    found = {
        (r["comparison"], r["group"], r["condition"]): r for r in effect_rows(table, [], "saline")
    }
    assert found.keys() == expected.keys()
    for key, test in expected.items():
        got = found[key]["low_95"], found[key]["high_95"], found[key]["p"]
        assert got == pytest.approx((*test.confidence_interval(), test.pvalue), abs=1e-3)
    twice = [row | {"animal": row["animal"][1]} for row in table]
    with spikewave.collected_notices() as notices:
        assert len(effect_rows(twice, [], "saline")) == 2
    assert "groups are not compared" in notices[0]


def test_a_drug_study_from_its_manifest_to_its_figures(capsys, page):
    """Each file starts at 18:58:30 and lasts 120 s. The dose is at 30 s, and dark falls at 90 s."""
    starts = {"saline": [(10, 40, 60, 100), (10, 40, 60, 78, 100)], "drug": [(10, 100), (10,)]}
    clock = {"starttime": dt.time(18, 58, 30), "recording": edfio.Recording(startdate=START.date())}
    lines = ["file;animal;condition;dose_time"]
    for condition, animals in starts.items():
        for number, own in enumerate(animals):
            samples = simulate(120, [(s, s + 4) for s in own], rate_hz=250, seed=number)
            write_edf(f"{condition}{number}.edf", samples, 250, **clock)
            lines.append(
                f"{condition}{number}.edf;rat{number};{condition};{('18:59', '30')[number]}"
            )
    Path("m.csv").write_text("\n".join(lines))
    options = "--jobs 1 --bin 0.75 --lights 07:00-19:00 --reference Saline"
    assert (
        "animals.csv and groups.csv pool them"
        in call(capsys, f"batch m.csv --out out {options}")[1]
    )
    assert rows(
        "out/conditions.csv",
        "animal",
        "condition",
        "count",
        "per_usable_hour",
        "percent_of_reference",
    ) == [
        ("rat0", "saline", 4, 120, 100),
        ("rat1", "saline", 5, 150, 100),
        ("rat0", "drug", 2, 60, 50),
        ("rat1", "drug", 1, 30, 20),
    ]
    assert rows("out/bins.csv", "bin_start_s", "clock_time", "light", "count", "signal_s")[:3] == [
        (-45, "18:58:15", "light", 1, 30),
        (0, "18:59:00", "light", 2, 45),
        (45, "18:59:45", "mixed", 1, 45),
    ]
    assert rows("out/periods.csv", "period", "signal_s", "count")[:4] == [
        ("light", 90, 3),
        ("dark", 30, 1),
        ("before dose", 30, 1),
        ("after dose", 90, 3),
    ]
    episodes = rows("out/episodes.csv", "from_dose_s", "light")
    assert (len(episodes), round(episodes[3][0]), episodes[3][1]) == (12, 70, "dark")
    assert rows("out/animals.csv", "count", "conditions")[0] == (6, "saline, drug")
    assert rows("out/effects.csv", "comparison", "animals", "difference")[0] == (
        "drug - saline",
        2,
        -90,
    )
    spectrum = {
        name: float(v) for name, v in rows("out/spectra.csv")[0].items() if name.endswith("_hz")
    }
    ((frequency_hz,),) = rows("out/conditions.csv", "mean_frequency_hz")[:1]
    assert float(max(spectrum, key=spectrum.get)[:-3]) == pytest.approx(frequency_hz, abs=0.6)
    prism = openpyxl.load_workbook("out/prism.xlsx")
    assert list(prism["per hour"].values) == [
        ("animal", "saline", "drug"),
        ("rat0", 120, 60),
        ("rat1", 150, 30),
    ]
    assert list(prism["count by bin"].values)[2] == (0, 2, 2, 0, 0)
    names = {
        f"{n}.{form}"
        for n in ("animals", "time-course", "durations", "spectrum")
        for form in ("svg", "png")
    }
    assert {path.name for path in Path("out/figures").iterdir()} == names
    assert all(
        f">{word}<" in Path("out/figures/time-course.svg").read_text("utf-8")
        for word in ("Dose", "Dark")
    )
    page.goto(Path("out/report.html").absolute().as_uri())
    assert page.evaluate("[...document.images].map(image => image.naturalWidth > 0)") == [True] * 4
    assert all(
        words in page.inner_text("#methods") for words in ("not reviewed", "paired t", "07:00")
    )


@pytest.mark.parametrize(
    ("text", "options", "cause"),
    [
        ("file,condition\na.edf,drug\nb.edf,", "", "Line 3 of m.csv has no condition"),
        ("file,condition\na.edf,Drug\nb.edf,drug", "", "Drug and drug"),
        ("file,condition\na.edf,saline", "--reference salin", "Did you mean 'saline'"),
        ("file\na.edf", "--reference saline", "column named condition"),
        ("file\na.edf", "--lights 7", "as 07:00-19:00"),
        ("file\na.edf", "--lights 07:00-7:00", "as 07:00-19:00"),
        ("file,animal,treatment\na.edf,1,x\nb.edf,1,y", "", "although their treatment differs"),
    ],
)
def test_a_design_that_is_unclear_is_named(capsys, text, options, cause):
    Path("m.csv").write_text(text)
    assert cause in call(capsys, f"batch m.csv --out out --jobs 1 {options}", status=2)[1]


def test_a_persons_table_in_a_folder_of_version_1_is_not_replaced(capsys, rat_edf):
    Path("out/files").mkdir(parents=True)
    for name in ("files/.spikewave", "study.csv", "conditions.csv"):
        Path("out", name).write_text("earlier")
    assert (
        "already holds conditions.csv"
        in call(capsys, ["batch", rat_edf.parent, "--out", "out"], 2)[1]
    )
