"""The network: its arithmetic, its weights, and what only it does."""

import hashlib
import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import spikewave
from online.detectors.swd.network.weights import SHIPPED, save_weights
from spikewave import InputError
from tests.helpers import call, detect, episodes, new_engine, of_type, parse, simulate, types
from training.tracing import trace_inputs

EPISODE = ["onset", "confirmed", "offset"]
SHIPPED_SHA256 = {"swd-1": "57e2588b7050164e492445868a326cb76def1e000ba0e3551dee00e0d24b290a"}
ARRAYS = {k: v for k, v in np.load(SHIPPED / "swd-1.npz").items() if v.ndim}


def reference(arrays, inputs):
    """The network over a whole signal at once, in double precision."""
    awake = inputs.any(axis=1, keepdims=True)
    features = np.maximum(
        0, inputs.astype(float) @ arrays["first_weights"].T + arrays["first_bias"]
    )
    layers = zip(arrays["layer_weights"], arrays["layer_bias"], arrays["dilations"], strict=True)
    for weights, bias, dilation in layers:
        delayed = [np.pad(features * awake, ((k * dilation, 0), (0, 0))) for k in range(3)]
        taps = np.stack([each[: len(inputs)] for each in delayed], axis=1)
        features = features + np.maximum(0, np.einsum("otc,stc->so", weights, taps) + bias)
    return features @ arrays["last_weights"].T + arrays["last_bias"]


def random_arrays(width, dilations):
    rng = np.random.default_rng(width)
    shapes = {
        "first_weights": (width, ARRAYS["first_weights"].shape[1]),
        "first_bias": width,
        "layer_weights": (len(dilations), width, 3, width),
        "layer_bias": (len(dilations), width),
        "last_weights": (2, width),
        "last_bias": 2,
    }
    arrays = {name: rng.normal(0, 0.2, shape).astype("f4") for name, shape in shapes.items()}
    return arrays | {"dilations": np.array(dilations)}


@pytest.mark.parametrize("arrays", [ARRAYS, random_arrays(5, [3, 1])], ids=["shipped", "random"])
@pytest.mark.unmeasured
def test_the_kernel_computes_what_numpy_does(arrays, tmp_path):
    """No onset is ever called, so that the baseline learns throughout, as it does when traced."""
    save_weights(tmp_path / "own.npz", "own", "", arrays)
    samples = simulate(40, [(12, 14), (20, 26, "sleep"), (30, 30.6)], rate_hz=250)
    engine = new_engine(1, 250, swd={"weights": tmp_path / "own.npz", "threshold": 1 - 1e-15})
    (detector,), outputs = engine.chains[0].detectors, []
    for chunk in samples.reshape(-1, 10, 1):
        assert engine.process(chunk) == []
        outputs.append(detector._channels["outputs"][0].copy())
    (inputs,), _ = trace_inputs(samples, 250)
    awake = inputs.any(axis=1)
    assert 0.2 < awake.mean() < 0.8
    assert np.array(outputs)[awake] == pytest.approx(reference(arrays, inputs)[awake], abs=2e-4)
    assert (np.array(outputs)[~awake] < -50).all()


def test_weights_that_have_shipped_never_change():
    found = {p.stem: hashlib.sha256(p.read_bytes()).hexdigest() for p in SHIPPED.glob("*.npz")}
    assert found == SHIPPED_SHA256
    assert all(name in (SHIPPED / "README.md").read_text("utf-8") for name in found)


def test_polarity_and_gain_change_no_decision():
    samples = simulate(60, [(10, 13), (20, 20.4), (30, 40, "sleep"), (45, 47)])
    expected = [(e.type, e.start_s, e.decided_s, e.confidence) for e in detect(samples)]
    for gain in (-1, 2**-30, -(2**20)):
        found = [(e.type, e.start_s, e.decided_s, e.confidence) for e in detect(samples * gain)]
        assert found == expected != []


def test_confidence_starts_at_the_threshold_and_only_rises():
    samples = simulate(20, [(10, 14)], n_channels=2)
    onset, confirmed, offset = (event.confidence for event in detect(samples))
    assert 0.35 <= onset <= confirmed <= offset <= 1
    assert detect(samples, swd={"threshold": 0.99})[0].confidence >= 0.99
    assert {event.confidence for event in detect(samples, swd={"method": "rules"})} == {None}


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("start_s", [0, 0.6, 1.2, 3])
def test_there_is_no_blind_start(start_s, seed):
    onset, _, offset = detect(simulate(12, [(start_s, 7)], seed=seed))
    assert onset.decided_s < max(1.3, start_s + 0.5)
    assert (offset.start_s, offset.end_s) == pytest.approx((start_s, 7), abs=0.25)


def test_a_discharge_is_found_at_once_after_a_gap():
    samples, engine = simulate(30, [(20.6, 24)]), new_engine()
    engine.process(spikewave.Chunk(samples[:15_000], 0))
    _, onset, _, offset = engine.process(spikewave.Chunk(samples[20_000:], 20_000))
    assert onset.decided_s < 21
    assert (offset.start_s, offset.end_s) == pytest.approx((20.6, 24), abs=0.05)


@pytest.mark.parametrize("rate_hz", [250, 1000])
@pytest.mark.parametrize("gain", [2, 3, 10])
def test_a_raised_gain_raises_no_onset_and_hides_no_discharge(gain, rate_hz):
    samples = simulate(70, [(20, 50, "sleep"), (60, 64)], rate_hz=rate_hz)
    samples[30 * rate_hz :] *= gain
    events = detect(samples, rate_hz)
    assert (types(events), round(events[0].start_s)) == (EPISODE, 60)


@pytest.mark.parametrize("hz", [4, 6.67, 8, 10])
@pytest.mark.parametrize("width_s", [0.001, 0.003, 0.04])
def test_a_stimulator_is_no_discharge(hz, width_s):
    samples = simulate(30)
    samples[12_000:22_000, 0] += 1000 * (np.arange(10_000) / 1000 % (1 / hz) < width_s)
    assert of_type(detect(samples), "onset") == []


@pytest.mark.parametrize("size", [100, 300, 1000])
@pytest.mark.parametrize("hz", [4, 7, 9, 12])
def test_a_smooth_rhythm_of_any_size_is_no_discharge(hz, size):
    samples, t = simulate(30), np.arange(6000) / 1000
    samples[15_000:21_000, 0] += size * np.sin(2 * np.pi * hz * t) * np.minimum(1, 4 * t)
    events = detect(samples)
    assert of_type(events, "confirmed") == []
    assert events == [] or (hz, size) == (12, 1000)  # A known miss, far beyond what it trained on.


def test_a_recorded_run_keeps_and_names_the_weights_of_a_lab(
    tmp_path, monkeypatch, rat_edf, capsys
):
    monkeypatch.chdir(tmp_path)
    Path("rig").mkdir()
    save_weights(Path("rig/ours.npz"), "ours", "", ARRAYS | {"last_bias": ARRAYS["last_bias"] - 3})
    sha256 = hashlib.sha256(Path("rig/ours.npz").read_bytes()).hexdigest()
    Path("rig/rig.toml").write_text('[swd]\nweights = "ours.npz"\n')
    usual = parse(call(capsys, f"replay {rat_edf} --events -")[0])
    own = parse(call(capsys, f"replay {rat_edf} --config rig/rig.toml --record run --events -")[0])
    assert usual[0]["details"]["weights"] == [{"name": "swd-1", "sha256": SHIPPED_SHA256["swd-1"]}]
    assert own[0]["details"]["weights"] == [{"name": "ours", "sha256": sha256}]
    assert episodes(own) not in ([], episodes(usual))

    shutil.rmtree("rig")
    Path("run").rename("moved")
    assert (
        sha256[:12] in json.loads(Path("moved/run.json").read_text())["settings"]["swd"]["weights"]
    )
    again = parse(call(capsys, "replay moved --events -")[0])
    assert episodes(again) == episodes(own)
    assert again[0]["details"]["weights"] == own[0]["details"]["weights"]


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"format": "other"}, "format"),
        ({"version": 2}, "version is 2"),
        ({"last_bias": np.array([0, np.nan])}, "last_bias"),
        ({"last_bias": np.array(["a", "b"])}, "last_bias"),
        ({"last_bias": np.array([{}, {}])}, "pickle"),
        ({"first_weights": np.zeros((24, 3))}, "first_weights"),
        ({"dilations": np.array([1, 2, 0, 1, 8])}, "dilations"),
        ({"dilations": np.array([1, 2, 1.5, 1, 8])}, "dilations"),
        ({"padding": np.zeros(2**21)}, "larger than 8 MB"),
    ],
)
def test_unusable_weights_are_refused(tmp_path, change, cause):
    np.savez_compressed(tmp_path / "w.npz", **dict(np.load(SHIPPED / "swd-1.npz")) | change)
    with pytest.raises(InputError, match=cause):
        new_engine(swd={"weights": str(tmp_path / "w.npz")})


def test_missing_or_damaged_weights_are_refused(tmp_path):
    with pytest.raises(InputError, match=r"swd-9 cannot be read.*swd-1"):
        new_engine(swd={"weights": "swd-9"})
    whole, rng = (SHIPPED / "swd-1.npz").read_bytes(), np.random.default_rng(0)
    middle = rng.integers(3000, len(whole) - 3000, 10)
    for content in (b"", b"text", *(whole[:at] for at in middle), whole[:9000] + whole[9001:]):
        (tmp_path / "w.npz").write_bytes(content)
        with pytest.raises(InputError, match="holds no weights"):
            new_engine(swd={"weights": str(tmp_path / "w.npz")})
