import itertools
import time
from collections import Counter

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import spikewave
from spikewave import Chunk, InputError, Label, ResponsiveSimulation, Rig, Settings, StreamInfo
from tests.helpers import detect, episodes, of_type, offsets, simulate, types
from tests.online.test_engine import feed

RATE = 250


def new_rig(width=1, fired=None, armed=True, general=None, **policy):
    info = StreamInfo(RATE, [f"c{number}" for number in range(width)])
    rig = Rig(
        info,
        Settings(trigger=policy, **general or {}),
        trigger=None if fired is None else fired.append,
    )
    if armed:
        rig.arm()
    return rig


def run(samples, **options):
    rig = new_rig(samples.shape[1], **options)
    return rig.process(samples) + rig.finish()


def decisions(events):
    return [event.reason or event.action for event in of_type(events, "trigger")]


def every(period_s, count, length_s=2):
    scenes = [(10 + k * period_s, 10 + k * period_s + length_s) for k in range(count)]
    return simulate(12 + count * period_s, scenes, rate_hz=RATE)


def test_disarmed_it_only_logs_and_changes_no_episode():
    fired, samples = [], every(10, 2)
    events = run(samples, fired=fired, armed=False)
    assert (decisions(events), fired) == (["disarmed"] * 2, [])
    assert episodes(events) == episodes(detect(samples, RATE))


@pytest.mark.parametrize("on", ["onset", "confirmed"])
def test_it_fires_once_at_the_chosen_event(on):
    fired = []
    events = run(simulate(30, [(10, 20), (25, 25.6)], rate_hz=RATE), fired=fired, on=on)
    assert [(e.id, e.decided_s) for e in fired] == [
        (e.id, e.decided_s) for e in of_type(events, on)
    ]
    assert decisions(events) == ["delivered", "delivered" if on == "onset" else "retracted"]


def test_arming_and_disarming_during_a_run():
    rig, events = new_rig(armed=False, delay_s=1), []
    for part, switch in zip(
        np.split(every(10, 3), [15 * RATE, 25 * RATE, 31 * RATE]),
        (rig.arm, str, rig.disarm, str),
        strict=True,
    ):
        events += rig.process(part)
        switch()
    assert decisions(events) == ["disarmed", "delivered", "disarmed"]
    assert [event.state for event in of_type(events, "status")] == ["armed", "disarmed"]


@pytest.mark.parametrize(
    ("policy", "expected"),
    [
        ({"refractory_s": 9}, "DDDDDDDD"),
        ({"refractory_s": 11}, "DrDrDrDr"),
        ({"max_per_minute": 2, "refractory_s": 0}, "DDcccc"),
        ({"max_per_run": 3}, "DDDccccc"),
        ({"on": "never"}, "nnnnnnnn"),
    ],
)
def test_limits(policy, expected):
    found = decisions(run(every(10, len(expected)), **policy))
    assert "".join("D" if each == "delivered" else each[0] for each in found) == expected


def test_repeats_last_as_long_as_the_discharge():
    events = run(simulate(40, [(10, 19)], rate_hz=RATE), repeat_s=2, blank_s=1)
    triggers = of_type(events, "trigger")
    assert [event.cause for event in triggers] == ["onset"] + ["repeat"] * 4
    assert np.diff([event.decided_s for event in triggers]) == pytest.approx(2.03, abs=0.04)
    assert len(of_type(events, "onset")) == 1


def test_k_of_n_channels():
    scenes = [(10, 14, "swd", "EEG1"), (20, 24, "swd", "EEG1"), (21, 24, "swd", "EEG2")]
    events = run(simulate(30, scenes, rate_hz=RATE, n_channels=3), min_channels=2)
    assert decisions(events) == ["too_few_channels", "delivered"]
    assert 21 < of_type(events, "trigger")[1].decided_s < 21.6


def test_a_veto_channel_forbids_when_it_is_loud_or_blind():
    samples = np.hstack([every(10, 3), simulate(42, rate_hz=RATE, seed=1)])
    samples[19 * RATE : 22 * RATE, 1] *= 6
    samples[28 * RATE :, 1] = 0
    events = run(samples, veto_channel="c1")
    assert decisions(events) == ["delivered", "veto", "bad_channel"]


def test_a_delayed_trigger_is_dropped_at_a_dropout_a_gap_and_the_end():
    samples, rig = every(10, 3), new_rig(delay_s=2)
    samples[11 * RATE : 14 * RATE] = np.nan
    events = rig.process(samples[: 21 * RATE]) + rig.process(
        Chunk(samples[25 * RATE : 31 * RATE], 25 * RATE)
    )
    assert decisions(events + rig.finish()) == ["bad_channel", "gap", "end_of_stream"]


def test_delays_are_fixed_or_seeded_draws():
    def delays(**policy):
        events = run(every(6, 12), **policy)
        pairs = zip(of_type(events, "onset"), of_type(events, "trigger"), strict=True)
        return np.array([trigger.decided_s - onset.decided_s for onset, trigger in pairs])

    assert delays(delay_s=0.3) == pytest.approx(0.3)
    drawn = delays(delay_s=0.1, max_delay_s=0.5)
    assert 0.099 < drawn.min() < 0.25 < 0.35 < drawn.max() < 0.501
    assert np.array_equal(drawn, delays(delay_s=0.1, max_delay_s=0.5))


def test_shams_come_in_seeded_balanced_blocks():
    fired, samples = [], every(6, 24)
    orders = [
        decisions(run(samples, fired=fired, sham_fraction=0.25, seed=seed)) for seed in (1, 1, 2)
    ]
    assert orders[0] == orders[1] != orders[2]
    assert [orders[0][k : k + 4].count("sham") for k in range(0, 24, 4)] == [1] * 6
    assert len(fired) == 3 * 18


def test_random_stimuli_keep_out_of_warm_up_episodes_and_dropouts():
    samples = simulate(200, [(40, 70)], rate_hz=RATE)
    samples[100 * RATE : 130 * RATE] = 0
    events = run(samples, on="never", random_per_minute=60, max_per_minute=99)
    early = [run(samples[:RATE], on="never", random_per_minute=60, seed=n) for n in range(9)]
    assert (
        {"warm_up"}
        <= {each for own in early for each in decisions(own)}
        <= {"warm_up", "bad_channel"}
    )
    assert {"in_episode", "bad_channel", "delivered"} <= set(decisions(events))
    times_s = np.array([e.decided_s for e in of_type(events, "trigger") if e.action == "delivered"])
    assert not any((times_s < 0.95) | (abs(times_s - 56) < 14.5) | (abs(times_s - 115.4) < 15))


@pytest.mark.parametrize("detector", ["swd", "spike-count", "line-length", "spikes"])
def test_an_episode_that_outlasts_blanking_stays_one(detector):
    samples = simulate(50, [(20, 36)], rate_hz=RATE)
    general = {"detectors": [detector], "line_length": {"window_s": 1, "threshold_factor": 8}}
    events = run(samples, blank_s=3, general=general)
    (episode,) = [event for event in offsets(events) if event.duration_s > 3]
    assert (episode.start_s, episode.end_s) == pytest.approx((20, 36), abs=0.8)
    assert types([event for event in events if event.id == episode.id]).count("confirmed") == 1
    assert decisions(events) == ["delivered"]


def closed_loop(**policy):
    scenes = [Label(start, start + 6 + start % 5) for start in range(10, 380, 17)]
    animal = ResponsiveSimulation(400, rate_hz=RATE, n_channels=1, scenes=scenes)
    rig, events = Rig(animal.info, Settings(trigger=policy), trigger=animal.stimulate), []
    rig.arm()
    summary = spikewave.replay(animal, rig, [events.append])
    return animal, events, summary


@pytest.mark.parametrize(
    "policy", [{}, {"repeat_s": 1.2, "refractory_s": 1}, {"on": "never", "random_per_minute": 6}]
)
@pytest.mark.unmeasured
def test_the_loop_never_triggers_itself(policy):
    animal, events, _ = closed_loop(blank_s=1.1, **policy)
    for onset in of_type(events, "onset"):
        assert any(0 < onset.decided_s - scene.start_s < 2 for scene in animal.labels)
    if "random_per_minute" in policy:
        assert len(animal.stimuli_s) > 10
    else:
        assert len(animal.stimuli_s) == len(of_type(events, "onset")) == len(animal.labels)


@pytest.mark.unmeasured
def test_without_blanking_that_artefact_would_pass_for_a_discharge():
    animal, events, _ = closed_loop(blank_s=0, on="never", random_per_minute=6)
    assert len(of_type(events, "onset")) > len(animal.labels) + 5


def test_the_summary_shows_the_effect():
    _, events, summary = closed_loop(blank_s=1.1, sham_fraction=0.5)
    (found,) = summary.triggers
    assert found.decisions == {"delivered": 11, "sham": 11}
    assert found.stimulated.high_s < 1 < 6 < found.sham.low_s
    durations = {e.id: e.end_s - e.start_s for e in events if e.end_s}
    real, sham = (
        [durations[e.id] for e in of_type(events, "trigger") if e.action == a]
        for a in found.decisions
    )
    if real[0] > sham[0]:
        real, sham = sham, real
    expected = stats.ttest_ind(real, sham, equal_var=False).confidence_interval()
    assert (found.difference.low_s, found.difference.high_s) == pytest.approx(tuple(expected))


def test_several_animals_from_one_file(tmp_path):
    (tmp_path / "rig.toml").write_text(
        "[trigger]\nmax_per_run = 1\n"
        '[[animals]]\nname = "rat7"\nchannels = [1, 2]\npreset = "certain"\n'
        '[[animals]]\nname = "rat8"\nchannels = ["c2"]\ntrigger.max_per_run = 5\n'
    )
    own = spikewave.load_settings(tmp_path / "rig.toml")
    spikewave.save_settings(own, tmp_path / "again.toml")
    assert spikewave.load_settings(tmp_path / "again.toml") == own
    fired = {"rat7": [], "rat8": []}
    rig = Rig(
        StreamInfo(RATE, ["c0", "c1", "c2"]), own, trigger={n: f.append for n, f in fired.items()}
    )
    rig.arm()
    events = feed(rig, np.tile(every(10, 2), 3), [999], 5 * RATE, 10)
    assert [len(each) for each in fired.values()] == [1, 2]
    assert [event.subject for event in of_type(events, "onset")] == ["rat8", "rat7"] * 2
    assert (len({event.id for event in offsets(events)}), len(of_type(events, "gap"))) == (4, 1)
    with pytest.raises(InputError, match="Rig"):
        spikewave.Engine(rig.info, own)


policies = st.fixed_dictionaries(
    {
        "on": st.sampled_from(["onset", "onset", "confirmed", "never"]),
        "refractory_s": st.sampled_from([0, 1.5, 12]),
        "repeat_s": st.sampled_from([None, 12]),
        "max_per_minute": st.integers(1, 9),
        "max_per_run": st.sampled_from([None, 2, 6]),
        "min_channels": st.integers(1, 2),
        "veto_channel": st.sampled_from([None, None, 3]),
        "blank_s": st.sampled_from([0.1, 2]),
        "sham_fraction": st.sampled_from([0, 0.3]),
        "delay_s": st.sampled_from([0, 0.01, 3]),
        "random_per_minute": st.sampled_from([0, 10]),
    }
)
detectors = st.sampled_from([["swd"], ["swd"], ["spike-count"], ["swd", "line-length"]])


def faulty_stream(rng):
    scenes = [(start, start + rng.uniform(0.4, 7)) for start in range(8, 110, 9)]
    samples = simulate(120, scenes, rate_hz=RATE, n_channels=3, seed=int(rng.integers(99)))
    for start in rng.integers(0, len(samples), 4):
        samples[start : start + rng.integers(1, 4 * RATE), rng.integers(3)] = rng.choice(
            [0, np.nan, 3e4]
        )
    return samples


@pytest.mark.unmeasured
@settings(max_examples=20)
@given(policies, detectors, st.integers(0, 999), st.integers(1, 30_000))
def test_decisions_do_not_depend_on_chunks(policy, names, seed, gap_at):
    samples = faulty_stream(np.random.default_rng(seed))
    runs = [
        feed(new_rig(3, general={"detectors": names}, **policy), samples, sizes, gap_at, 77)
        for sizes in ([30_000], [7, 190, 1])
    ]
    assert runs[0] == runs[1]


@pytest.mark.unmeasured
@settings(max_examples=40)
@given(policies, detectors, st.integers(0, 999))
def test_nothing_fires_while_disarmed_stale_refractory_or_over_a_cap(policy, names, seed):
    rng, fired, events = np.random.default_rng(seed), [], []
    samples, rig = faulty_stream(rng), new_rig(3, fired, general={"detectors": names}, **policy)
    for first in range(0, len(samples), 50):
        if rng.random() < 0.03:
            (rig.disarm if rng.random() < 0.3 else rig.arm)()
        age_s, before = rng.choice([0.001, 0.001, 0.001, 0.6, 30]), len(fired)
        if rng.random() > 0.01:
            events += rig.process(
                Chunk(samples[first : first + 50], first, time.perf_counter(), 0.0, age_s)
            )
        assert len(fired) == before or (rig.armed and age_s < 0.5)
    events += rig.finish()

    triggers = of_type(events, "trigger")
    assert fired == [event for event in triggers if event.action == "delivered"]
    times_s = [event.decided_s for event in triggers if event.action in ("delivered", "sham")]
    assert all(b - a >= policy["refractory_s"] - 1e-9 for a, b in itertools.pairwise(times_s))
    assert all(
        b - a > 60 for a, b in zip(times_s, times_s[policy["max_per_minute"] :], strict=False)
    )
    assert len(times_s) <= (policy["max_per_run"] or np.inf)
    decided = Counter(event.id for event in triggers if event.cause in ("onset", "confirmed"))
    assert decided == Counter(event.id for event in of_type(events, "onset"))
    assert [event.seq for event in events] == list(range(len(events)))
    assert not rig.armed


@pytest.mark.parametrize(
    ("policy", "cause"),
    [
        ({"repeat_s": 1}, "at least refractory_s"),
        ({"repeat_s": 3, "blank_s": 0}, "needs blank_s"),
        ({"min_channels": 2}, "has 1"),
        ({"veto_channel": 1}, "only channel"),
        ({"detector": "ridge"}, "Unknown trigger detector"),
        ({"on": "offset"}, "Choose from: .*confirmed"),
        ({"armed_at_start": True}, "Unknown setting"),
    ],
)
def test_bad_policies(policy, cause):
    with pytest.raises(InputError, match=cause):
        new_rig(**policy)
