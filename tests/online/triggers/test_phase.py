"""Stimulation at a phase of the discharge, from the prediction to the report."""

from collections import Counter

import numpy as np
import pytest
from scipy.signal import find_peaks, resample_poly

import spikewave
from spikewave import InputError, Settings, TriggerSettings
from tests.helpers import call, of_type, parse, simulate, write_edf
from tests.online.test_engine import feed
from tests.online.triggers.test_artefacts import read, run
from tests.online.triggers.test_policy import RATE, decisions, every, new_rig


def locked(samples, rate_hz, **policy):
    events = run(samples, rate_hz, Settings(), on="confirmed", **policy)
    return events, [e for e in of_type(events, "trigger") if e.action == "delivered"]


def error_and_cycle(values, rate_hz, trigger):
    """Measure against the plain peaks of the raw signal, on the side that is known to have them."""
    first = round((trigger.due_s - 0.6) * rate_hz)
    near = values[first : first + round(1.2 * rate_hz), 0]
    peaks = find_peaks(near, distance=0.08 * rate_hz, prominence=0.35 * np.ptp(near))[0]
    peaks_s = (first + peaks) / rate_hz
    cycles = np.interp(trigger.due_s, peaks_s, range(len(peaks_s)), left=np.nan, right=np.nan)
    error_deg = abs((360 * cycles - trigger.phase_deg + 180) % 360 - 180)
    return np.nan_to_num(error_deg, nan=180), np.median(np.diff(peaks_s))


@pytest.mark.parametrize("phase_deg", [0, 180])
def test_every_real_discharge_is_stimulated_within_two_cycles_at_its_phase(recordings, phase_deg):
    samples = resample_poly(read(recordings, "gaers")[0], 54, 5)
    events, triggers = locked(samples, 1000, phase_deg=phase_deg)
    labels = [x for x in spikewave.read_labels(recordings / "gaers.labels.csv") if x.label == "swd"]
    confirmed = of_type(events, "confirmed")
    confirmed = [e for e in confirmed if any(x.start_s < e.decided_s < x.end_s + 1 for x in labels)]
    triggers = [e for e in triggers if e.id in {each.id for each in confirmed}]
    assert [e.id for e in triggers] == [e.id for e in confirmed]
    errors_deg, cycles_s = np.transpose([error_and_cycle(-samples, 1000, e) for e in triggers])
    waits_s = [e.due_s - c.decided_s for e, c in zip(triggers, confirmed, strict=True)]
    assert len(triggers) == 7
    assert (waits_s <= 2 * cycles_s).all()
    assert np.median(errors_deg) <= 20


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(("rate_hz", "phase_deg"), [(200, 0), (1000, 90), (5000, 270)])
def test_the_phase_holds_at_any_rate_and_polarity(rate_hz, phase_deg, sign):
    samples = simulate(45, [(s, s + 3) for s in range(10, 42, 6)], rate_hz=rate_hz)
    _, triggers = locked(sign * samples, rate_hz, phase_deg=phase_deg)
    assert len(triggers) == 6
    assert np.median([error_and_cycle(-samples, rate_hz, e)[0] for e in triggers]) < 15


def test_a_lead_sends_it_earlier_for_the_same_phase():
    samples = every(6, 5, 3)
    _, triggers = locked(samples, RATE, phase_deg=0, lead_s=0.04)
    assert [e.due_s - e.decided_s for e in triggers] == pytest.approx([0.042] * 5, abs=0.0021)
    assert np.median([error_and_cycle(-samples, RATE, e)[0] for e in triggers]) < 20


def test_a_rhythm_that_is_lost_first_suppresses():
    events = run(every(10, 2), RATE, Settings(), phase_deg=0, delay_s=2.6)
    assert decisions(events) == ["no_rhythm"] * 2


def test_limits_apply_when_it_fires_and_chunks_do_not_matter():
    samples, policy = every(5, 4), {"phase_deg": [0, 90], "refractory_s": 8}
    whole_rig, cut_rig = new_rig(**policy), new_rig(**policy)
    events = whole_rig.process(samples) + whole_rig.finish()
    assert decisions(events) == ["delivered", "refractory"] * 2
    assert feed(cut_rig, samples, [7, 1, 33], len(samples), 0) == events


def test_phases_and_shams_come_in_shuffled_blocks():
    policy = {"phase_deg": [0, 120, 240], "sham_fraction": 0.25}
    triggers = of_type(run(every(5, 16), RATE, Settings(), **policy), "trigger")
    drawn = ["sham" if e.action == "sham" else e.phase_deg for e in triggers]
    blocks = [tuple(drawn[first : first + 4]) for first in range(0, 16, 4)]
    assert all(Counter(block) == Counter(["sham", 0, 120, 240]) for block in blocks)
    assert len(set(blocks)) > 1
    assert all(e.due_s for e in triggers)


@pytest.mark.parametrize("given", [{"phase_deg": 400}, {"phase_deg": []}, {"lead_s": 0.01}])
def test_bad_settings_are_refused(given):
    with pytest.raises(InputError, match="phase_deg"):
        TriggerSettings(**given)


def test_a_dry_run_reports_the_phase_achieved_and_durations_by_phase(capsys, tmp_path, page):
    settings = Settings(trigger={"phase_deg": [0, 180], "sham_fraction": 0.2, "on": "confirmed"})
    spikewave.save_settings(settings, tmp_path / "rig.toml")
    assert spikewave.load_settings(tmp_path / "rig.toml") == settings
    path, report = write_edf(tmp_path / "a.edf", every(6, 10, 3), RATE), tmp_path / "a.html"
    options = f"--config {tmp_path / 'rig.toml'} --arm --events - --report {report}"
    output, messages = call(capsys, f"replay {path} {options}")
    assert all(e["due_s"] for e in parse(output) if e["type"] == "trigger")
    assert "At 180 degrees" in messages
    page.goto(report.as_uri())
    rows = [row.split("\t") for row in page.locator("tr").all_inner_texts()]
    assert ["Stimulated at 180°", "4"] in [row[:2] for row in rows]
    (own,) = [row for row in rows if row[1:3] == ["delivered", "180"]]
    assert (own[3:5], float(own[5])) == (["4", "4"], pytest.approx(180, abs=20))
