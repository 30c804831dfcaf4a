import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from offline_replay.episodes import gather
from offline_replay.scoring.matching import compare
from spikewave import EpisodeEvent, GapEvent, InputError, Label, Settings, score, tune
from tests.helpers import simulate, write_edf


def episode(onset_s, end_s, confirmed=True, subject="rat"):
    """It starts 0.2 s before its onset, and is closed 1 s after its end."""
    same = {"id": round(onset_s * 1000), "detector": "swd", "kind": "swd", "subject": subject}
    same |= {"channel": "a", "start_s": onset_s - 0.2}
    closing = "offset" if confirmed else "retracted"
    return [
        EpisodeEvent(type="onset", decided_s=onset_s, **same),
        EpisodeEvent(type=closing, decided_s=end_s + 1, end_s=end_s, **same),
    ]


def test_every_measure_by_hand():
    labels = [Label(10, 20), Label(30, 40), Label(50, 60), Label(70, 80, "ignore")]
    events = [
        *episode(10.2, 20),
        *episode(30.6, 34),
        *episode(36.2, 40),
        *episode(72, 78),
        *episode(90.2, 92),
        *episode(100.2, 100.5, confirmed=False),
        GapEvent(start_s=200, end_s=230, decided_s=230),
    ]
    found = score(events, labels, duration_s=400)
    assert found.scored_s == 360
    assert [miss.start_s for miss in found.misses] == [50]
    assert [onset.decided_s for onset in found.splits] == [36.2]
    assert [(o.decided_s, o.confirmed) for o in found.false_onsets] == [
        (90.2, True),
        (100.2, False),
    ]
    assert (found.sensitivity.value, found.precision.value) == (2 / 3, 0.5)
    assert found.false_onsets_per_hour.value == pytest.approx(20)
    assert found.false_confirmed_per_hour.value == pytest.approx(10)
    delay = found.delay
    assert (delay.median_s, delay.p90_s, delay.worst_s) == pytest.approx((0.4, 0.56, 0.6))
    assert found.time_in_alarm == pytest.approx((10.8 + 4.4 + 4.8 + 2.8 + 1.3) / 360)
    assert found.to_dict()["time_based"] == pytest.approx(
        {"sensitivity": 17.6 / 30, "specificity": 328 / 330, "ppv": 17.6 / 19.6, "npv": 328 / 340.4}
    )
    exact = stats.binomtest(2, 3).proportion_ci()
    assert (found.sensitivity.low, found.sensitivity.high) == pytest.approx(tuple(exact))
    rate = found.false_onsets_per_hour
    assert (rate.low, rate.high) == pytest.approx((2.422, 72.247), abs=0.001)


@pytest.mark.parametrize(("onset_s", "hits"), [(9.49, 0), (9.5, 1), (20, 1), (20.01, 0)])
def test_the_edges_of_a_label(onset_s, hits):
    found = score(episode(onset_s, 21), [Label(10, 20)], duration_s=60)
    assert (len(found.hits), len(found.false_onsets)) == (hits, 1 - hits)


def test_one_long_episode_finds_only_one_label():
    found = score(episode(10, 59), [Label(10, 20), Label(30, 40)], duration_s=60)
    assert len(found.hits) == len(found.misses) == 1


def test_other_labels_are_background_unless_named(caplog):
    labels = [Label(10, 20, "nrem")]
    assert score(episode(11, 15), labels, duration_s=60).sensitivity is None
    assert "nrem" in caplog.text
    assert score(episode(11, 15), labels, duration_s=60, targets=["NREM"]).sensitivity.value == 1


def test_what_is_ambiguous_is_refused():
    events = episode(11, 15) + episode(31, 35, subject="mouse")
    with pytest.raises(InputError, match="duration_s"):
        score(events, [])
    with pytest.raises(InputError, match="rat with swd, mouse with swd"):
        score(events, [], duration_s=60)
    assert len(score(events, [], duration_s=60, subject="mouse").false_onsets) == 1


spans = st.lists(st.tuples(st.integers(1, 90), st.integers(1, 9)), unique_by=lambda span: span[0])


@given(spans, spans, st.integers(0, 100))
def test_every_label_and_onset_counts_once_however_time_is_split(labelled, called, cut_s):
    labels = [Label(start, start + length) for start, length in labelled]
    episodes = gather(
        [e for start, length in called for e in episode(start, start + length)]
    ).episodes
    whole = compare(episodes, labels, (0, 100))
    assert len(whole.hits) + len(whole.misses) == len(labels)
    assert len(whole.hits) + len(whole.splits) + len(whole.false) == len(episodes)
    parts = compare(episodes, labels, (0, cut_s)) + compare(episodes, labels, (cut_s, 100))
    assert (parts.hits, parts.false, parts.grid.tolist()) == (
        whole.hits,
        whole.false,
        whole.grid.tolist(),
    )


def test_tuning_for_counting_fits_the_criteria_only_where_that_helps(tmp_path):
    short = [(start, start + 0.75) for start in (10, 20, 30, 40)]
    mouse = write_edf(tmp_path / "mouse.edf", simulate(50, short, rate_hz=250), 250)
    tuning = tune([(mouse, [Label(*each) for each in short])], goal="counting")
    assert tuning.improves
    assert tuning.recommended == Settings(swd={"min_duration_s": 0.5})

    long = [(10, 14), (25, 30)]
    rat = write_edf(tmp_path / "rat.edf", simulate(50, long, rate_hz=250), 250)
    tuning = tune([(rat, [Label(*each) for each in long])], goal="counting")
    assert (tuning.improves, tuning.recommended) == (False, Settings())


def test_tuning_reports_on_data_that_it_did_not_fit(tmp_path):
    """Only the second file has abortive bursts, so only the first chooses the hasty setting."""
    labels = [Label(10, 14), Label(25, 30)]
    scenes = [(10, 14), (25, 30)]
    calm = write_edf(tmp_path / "a.edf", simulate(60, scenes), 1000)
    tricky = write_edf(tmp_path / "b.edf", simulate(60, [*scenes, (40, 40.25), (50, 50.25)]), 1000)
    tuning = tune([(calm, labels), (tricky, labels)], sweep={"onset_ratio": [2, 8]})
    assert (tuning.held_out_by, tuning.settings.swd.onset_ratio) == ("file", 8)
    assert (len(tuning.fitted.false_onsets), len(tuning.held_out.false_onsets)) == (0, 2)
    assert len(tuning.held_out.hits) == 4
    assert not tuning.improves

    by_time = tune([(calm, labels)], sweep={"onset_ratio": [2, 8]})
    assert (by_time.held_out_by, by_time.held_out.scored_s) == ("time", 60)
    assert by_time.settings.swd.onset_ratio == 2
    with pytest.raises(InputError, match="two labelled"):
        tune([(calm, labels[:1])])
