"""Text recordings, as programs and spreadsheets save them."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from offline_replay.readers.timeline import timeline
from spikewave import InputError, open_recording
from tests.helpers import whole

VALUES = np.round(np.random.default_rng(0).normal(0, 700, (40, 2)), 2)


def table(heading, row, first=0, last=40):
    rows = enumerate(VALUES.tolist()[first:last], first)
    lines = (row.format(n=n, t=n / 250, ms=4 * n, a=a, b=b) for n, (a, b) in rows)
    return "".join(f"{line}\n" for line in [heading] * bool(heading) + list(lines))


def read(tmp_path, text, encoding="utf-8", **options):
    (tmp_path / "rat.csv").write_text(text, encoding, newline="")
    with open_recording(tmp_path / "rat.csv", **options) as recording:
        return recording, whole(recording)


CLEAN = table("time,L,R", "{t},{a},{b}")
TIMED = [
    CLEAN,
    CLEAN.replace(",", ";").replace(".", ","),
    CLEAN.replace(",", "\t").replace(".", ",").replace("\n", "\r\n"),
    CLEAN.replace(",", "  ").replace("\n", "\n\n"),
    CLEAN.replace(",", " ").replace(".", ","),
    "Rat 7, day 2\n2025-04-03\n\n" + CLEAN + ",,\nExported by a program\n",
    "# " + CLEAN.rstrip(),
    table("L,R,Time [ms]", "{a},{b},{ms}"),
    table(",TIME (s),L,R", "{n},{t},{a},{b}"),
    table('"t","L","R"', '"{n}","{t}","{a}","{b}"'),
    table("Time,L,R,stage", "0:00:0{t:.3f},{a},{b},wake"),
    table("Date;Time;L;R", "3.4.2025;1:00:0{t:.3f} PM;{a};{b}"),
    table("time\tL\tR", "{t}\t{a:,}\t{b:,}"),
    table("Sampling rate: 0.25 kHz\nL,R", "{a},{b},"),
    table("time,L (uV),R [uV]\n-,-,-", "{t},{a},{b}"),
    table("time,L,R\ns,uV,µV", "{t},{a},{b}"),
    table("time,L,R", "{t},{a},{b}", 0, 20) + table("time,L,R", "{t},{a},{b}", 20),
]


@pytest.mark.parametrize("text", TIMED, ids=range(len(TIMED)))
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_the_same_recording_however_it_is_saved(tmp_path, text, encoding):
    recording, samples = read(tmp_path, text, encoding)
    assert (recording.info.channels, recording.info.rate_hz) == (("L", "R"), 250)
    assert recording.duration_s == 0.16
    np.testing.assert_allclose(samples, VALUES, rtol=1e-6)


@pytest.mark.parametrize(
    "text",
    [
        table("", "{a},{b}"),
        table(",L,R", "{n},{a},{b}"),
        table("", "{n} {a} {b}"),
        table("0,1", "{a},{b}"),
        table("time,L,R", "{ms},{a},{b}"),
    ],
)
def test_without_a_way_to_know_the_rate_it_is_asked_for(tmp_path, text):
    with pytest.raises(InputError, match="--rate"):
        read(tmp_path, text)
    recording, samples = read(tmp_path, text, rate_hz=250)
    assert recording.duration_s == 0.16
    np.testing.assert_allclose(samples, VALUES, rtol=1e-6)


def test_units_missing_values_and_a_last_line_cut_short(tmp_path, caplog):
    text = table("t,L (mV),R_uV", "{t},{a},{b}") + "0.16,,NaN\n0.164,1"
    recording, samples = read(tmp_path, text)
    assert (recording.info.channels, recording.info.units) == (("L", "R"), ("uV", "uV"))
    np.testing.assert_allclose(samples, [*(VALUES * [1000, 1]), [np.nan, np.nan]], rtol=1e-6)
    assert "cut short" in caplog.text


def test_one_column_with_decimal_commas(tmp_path):
    _, samples = read(tmp_path, table("EEG", "{a}").replace(".", ","), rate_hz=250)
    np.testing.assert_allclose(samples[:, 0], VALUES[:, 0], rtol=1e-6)
    with pytest.raises(InputError, match=r"Line 1 .*two numbers, or one"):
        read(tmp_path, "12,5\n13,5\n-4,2\n", rate_hz=250)


@pytest.mark.parametrize(("text", "rate_hz"), [(CLEAN, None), (table("L,R", "{a},{b}"), 250)])
def test_blocks_are_segments(tmp_path, text, rate_hz):
    recording, samples = read(tmp_path, text + "\n" + text, rate_hz=rate_hz)
    assert [(s.start_s, s.end_s) for s in recording.segments] == [(0, 0.16), (0.164, 0.324)]
    assert len(samples) == 80


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("0.04,1,x", "'x'"),
        ("0.04,1", "2 cells"),
        ("0.04,1,2,3", "4 cells"),
        (",1,2", "no time"),
        ("#DIV/0!,1.5,2", "DIV"),
    ],
)
@pytest.mark.parametrize("number", [2, 12])
def test_a_bad_row_is_named(tmp_path, line, cause, number):
    lines = CLEAN.splitlines()
    lines[number - 1] = line
    with pytest.raises(InputError, match=f"Line {number} .*{cause}"):
        read(tmp_path, "\n".join(lines))


def test_labchart_blocks_keep_their_times_and_units(tmp_path):
    def block(days, unit, interval="0.004 s"):
        heading = f"Interval=\t{interval}\nExcelDateTime=\t{days}\nChannelTitle=\tL\tR\n"
        return table(f"{heading}Range=\t1 {unit}\t1 mV", "{a}\t{b}")

    recording, samples = read(tmp_path, block(45000, "mV") + block(45000.5, "V"))
    assert recording.segments[1].start_s == 43200
    np.testing.assert_allclose(samples[40:], VALUES * [1e6, 1e3], rtol=1e-6)
    with pytest.raises(InputError, match=r"line 45 .*another rate"):
        read(tmp_path, block(45000, "mV") + block(45000.5, "mV", "1 ms"))


@given(
    st.sampled_from([100, 128, 256, 400, 512, 800, 990, 1000, 2000]),
    st.sampled_from([3, 6]),
    st.lists(st.integers(1, 9), max_size=2, unique=True),
)
def test_rounded_times_give_the_true_rate_and_gaps(rate_hz, digits, cuts):
    rows = np.arange(20_000)
    times_s = np.floor(
        (rows / rate_hz + sum(0.5 * (rows >= 2000 * cut) for cut in cuts)) * 10**digits + 1e-6
    )
    found_hz, pieces = timeline(times_s / 10**digits)
    assert found_hz == rate_hz
    assert [piece.first_row for piece in pieces] == [0, *sorted(2000 * cut for cut in cuts)]


def test_a_single_missing_row_is_a_gap(tmp_path):
    lines = CLEAN.splitlines()
    recording, _ = read(tmp_path, "\n".join(lines[:11] + lines[12:]))
    assert [(s.start_s, s.end_s) for s in recording.segments] == [(0, 0.04), (0.044, 0.16)]
