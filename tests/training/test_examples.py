"""The training data. The fit itself needs PyTorch, which the tests do without."""

import numpy as np
import pytest

from online.detectors.swd.network.inputs import SIZE, STEP_S
from tests.helpers import simulate, write_edf
from training import recordings
from training.__main__ import main
from training.examples import STEPS, simulated
from training.truth import ABORTIVE, HEALTHY, UNKNOWN, Truth, targets_and_weights


@pytest.fixture
def labelled(tmp_path):
    (tmp_path / "rat.labels.csv").write_text("start_s,end_s,label\n30,34,swd\n70,72,ignore\n")
    return write_edf(tmp_path / "rat.edf", simulate(100, [(30, 34), (70, 72)], rate_hz=250), 250)


def test_a_seed_fixes_the_examples():
    sources = [simulate(100, rate_hz=500)[:, 0].astype(float)]
    first, again, other = (simulated((seed, 0), sources, 8) for seed in (1, 1, 2))
    assert all(map(np.array_equal, first, again))
    assert not np.array_equal(first.truth, other.truth)
    assert first.inputs.shape[:2] == first.truth.shape == (8, STEPS)
    assert np.isfinite(first.inputs).all()
    assert {UNKNOWN, HEALTHY, ABORTIVE, 2, 9} <= set(first.truth.flat)

    targets, weights = targets_and_weights(first.inputs.astype("f4"), first.truth)
    assert np.isfinite(weights).all()
    assert not weights[first.truth == UNKNOWN].any()
    assert not targets[first.truth <= ABORTIVE].any()


def test_no_call_is_asked_for_before_the_second_spike_shows():
    truth = Truth(100)
    truth.add_discharge(np.array([1, 1.2, 1.4, 1.6]))
    at = {time_s: truth.steps[int(time_s / STEP_S)] for time_s in (0.9, 1.15, 1.3, 1.65, 1.8, 2.1)}
    assert at == {0.9: HEALTHY, 1.15: UNKNOWN, 1.3: 2, 1.65: 4, 1.8: UNKNOWN, 2.1: HEALTHY}


def test_labels_become_the_truth_and_stay_out_of_the_backgrounds(labelled):
    inputs, truth = recordings.labelled_examples(labelled, None)
    asked_s = np.flatnonzero(truth > ABORTIVE) * STEP_S
    assert (asked_s[0], asked_s[-1]) == pytest.approx((30.15, 34), abs=0.1)
    assert np.median(np.exp(inputs[truth > ABORTIVE][:, SIZE])) > 8
    assert (truth.flat[round(70 / STEP_S) : round(72 / STEP_S)] == UNKNOWN).all()
    stretches = recordings.backgrounds(labelled, None, labelled=True)
    assert [round(len(each) / 500) for each in stretches] == [29, 34, 27]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("--out new.npz", "--healthy"),
        ("--out rat.edf --healthy rat.edf", "not overwritten"),
        ("--out old.npz --healthy rat.edf", "exists"),
        ("--out new.npz --healthy rat.edf --width 999", "too large"),
        ("--out new.npz --healthy rat.edf --start-from nothing", "cannot be read"),
        ("--out new.npz --labelled calm.edf", "no discharge"),
    ],
)
def test_bad_input_is_refused_before_any_work(arguments, cause, labelled, monkeypatch, capsys):
    monkeypatch.chdir(labelled.parent)
    labelled.with_name("old.npz").touch()
    labelled.with_name("calm.labels.csv").write_text("start_s,end_s,label\n1,2,sleep\n")
    write_edf("calm.edf", simulate(30, rate_hz=250), 250)
    assert main(arguments.split()) == 2
    assert cause in capsys.readouterr().err
