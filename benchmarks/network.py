"""The network alone, beside the same weights in ONNX Runtime on one thread.

Both get the inputs that the detector makes of real EEG. Live, ONNX Runtime takes all channels at
once, reads and writes its past in place, and skips the steps at which all rest. On a whole file it
runs dilated convolutions, which cannot skip any.
"""

import argparse
import logging
import time
from collections.abc import Callable

import numpy as np
import onnxruntime
from onnx import TensorProto, helper, numpy_helper

from benchmarks.eeg import all_in_discharge, eeg
from benchmarks.processes import spread
from online.detectors.swd.network import inputs, layers
from online.detectors.swd.network.weights import load_weights
from online.dsp.jit import Records, bind, kernel, new_records
from training.tracing import trace_inputs

WEIGHTS = load_weights("swd-1")
WIDTH, DILATIONS = len(WEIGHTS.first_bias), WEIGHTS.dilations.tolist()
RING, BLOCK = 32, 1024
"""In steps: the past that is kept live, and a piece of a file that fits the cache."""

Program = Callable[[np.ndarray], np.ndarray]
"""From steps x channels x inputs, which are all 0 at rest, to steps x channels x 2."""


@kernel
def _steps(
    network: Records, channels: Records, x: np.ndarray, y: np.ndarray, first: int, end: int
) -> None:
    for step in range(first, end):
        for c, channel in enumerate(channels):
            channel.is_awake = x[step, c, inputs.YOUTH] != 0
            if channel.is_awake:
                for i in range(inputs.N_INPUTS):
                    channel.inputs[i] = x[step, c, i]
            else:
                layers.rest_network(network[0], channel)
        layers.run_network(network[0], channels)
        for c, channel in enumerate(channels):
            y[step, c, 0], y[step, c, 1] = channel.outputs[0], channel.outputs[1]


def ours(x: np.ndarray, size: int) -> Callable[[], np.ndarray]:
    channels = new_records(x.shape[1], [*layers.state_fields(WEIGHTS), *inputs.FIELDS])
    y = np.zeros((*x.shape[:2], 2), np.float32)
    steps = bind(_steps, layers.new_network(WEIGHTS), channels, x, y, rest=(0, 0))

    def run() -> np.ndarray:
        for first in range(0, len(x), size):
            steps(first, min(len(x), first + size))
        return y

    return run


def _session(nodes: list, given: list[str], wanted: list[str], arrays: dict) -> object:
    ends = [
        [helper.make_tensor_value_info(name, TensorProto.FLOAT, None) for name in names]
        for names in (given, wanted)
    ]
    constants = [numpy_helper.from_array(np.ascontiguousarray(a), n) for n, a in arrays.items()]
    graph = helper.make_graph(nodes, "swd", *ends, constants)
    model = helper.make_model(graph, opset_imports=[helper.make_opsetid("", 17)], ir_version=9)
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = options.inter_op_num_threads = 1
    options.log_severity_level = 3
    return onnxruntime.InferenceSession(model.SerializeToString(), options)


def _graph(linear: Callable[[int, str, str], list]) -> list:
    """`linear` gives the nodes of layer -1, 0, 1 and so on. Features count as 0 at rest."""
    node = helper.make_node
    nodes = [*linear(-1, "x", "s"), node("Relu", ["s"], ["g0"])]
    for n in range(len(DILATIONS)):
        nodes += [node("Mul", [f"g{n}", "awake"], [f"f{n}"]), *linear(n, f"f{n}", f"s{n}")]
        nodes += [
            node("Relu", [f"s{n}"], [f"r{n}"]),
            node("Add", [f"f{n}", f"r{n}"], [f"g{n + 1}"]),
        ]
    return nodes + linear(len(DILATIONS), f"g{len(DILATIONS)}", "y")


def _arrays() -> dict[str, np.ndarray]:
    weights = [WEIGHTS.first_weights, *WEIGHTS.layer_weights, WEIGHTS.last_weights]
    biases = [WEIGHTS.first_bias, *WEIGHTS.layer_bias, WEIGHTS.last_bias]
    named = {f"w{n}": each for n, each in enumerate(weights, -1)}
    return named | {f"b{n}": each for n, each in enumerate(biases, -1)}


def onnx_live(x: np.ndarray) -> Callable[[], np.ndarray]:
    def linear(n: int, source: str, result: str) -> list:
        has_past = 0 <= n < len(DILATIONS)
        taps = helper.make_node("Concat", [source, f"p{n}", f"q{n}"], [f"t{n}"], axis=1)
        operands = [f"t{n}" if has_past else source, f"w{n}", f"b{n}"]
        return [taps] * has_past + [helper.make_node("Gemm", operands, [result], transB=1)]

    arrays = {n: a.reshape(len(a), -1) if n[0] == "w" else a for n, a in _arrays().items()}
    each, width = range(len(DILATIONS)), x.shape[1]
    given = ["x", "awake", *(f"{tap}{n}" for n in each for tap in "pq")]
    session = _session(_graph(linear), given, ["y", *(f"f{n}" for n in each)], arrays)
    past = np.zeros((RING, len(DILATIONS), width, WIDTH), np.float32)
    now, out = np.zeros_like(x[0]), np.zeros((width, 2), np.float32)
    awake, bindings = np.zeros((width, 1), np.float32), []
    for slot in range(RING):
        read, written = {"x": now, "awake": awake}, {"y": out}
        for n, d in enumerate(DILATIONS):
            read |= {f"p{n}": past[slot - d, n], f"q{n}": past[slot - 2 * d, n]}
            written[f"f{n}"] = past[slot, n]
        bindings.append(binding := session.io_binding())
        for attach, named in ((binding.bind_input, read), (binding.bind_output, written)):
            for name, array in named.items():
                attach(name, "cpu", 0, np.float32, array.shape, array.ctypes.data)
    masks = (x[:, :, inputs.YOUTH, None] != 0).astype(np.float32)
    y, is_busy = np.zeros((*x.shape[:2], 2), np.float32), masks.any(axis=(1, 2)).tolist()

    def run() -> np.ndarray:
        for step in range(len(x)):
            if is_busy[step]:
                now[:], awake[:] = x[step], masks[step]
                session.run_with_iobinding(bindings[step % RING])
                y[step] = out
            else:
                past[step % RING] = 0
        return y

    return run


def onnx_whole(x: np.ndarray) -> Callable[[], np.ndarray]:
    def linear(n: int, source: str, result: str) -> list:
        d = DILATIONS[n] if 0 <= n < len(DILATIONS) else 0
        shape = {"dilations": [d], "pads": [2 * d, 0]} if d else {}
        return [helper.make_node("Conv", [source, f"w{n}", f"b{n}"], [result], **shape)]

    arrays = _arrays()
    for name, a in arrays.items():
        if name[0] == "w":
            arrays[name] = a[:, ::-1].transpose(0, 2, 1) if a.ndim == 3 else a[:, :, None]
    session, reach = _session(_graph(linear), ["x", "awake"], ["y"], arrays), 2 * sum(DILATIONS)
    pieces = [
        (first, c, np.ascontiguousarray(x[max(0, first - reach) : first + BLOCK, c].T[None]))
        for c in range(x.shape[1])
        for first in range(0, len(x), BLOCK)
    ]
    masks = [(own[:, inputs.YOUTH, None] != 0).astype(np.float32) for _, _, own in pieces]
    y = np.zeros((*x.shape[:2], 2), np.float32)

    def run() -> np.ndarray:
        for (first, c, own), awake in zip(pieces, masks, strict=True):
            (found,) = session.run(None, {"x": own, "awake": awake})
            y[first : first + BLOCK, c] = found[0].T[min(first, reach) :]
        return y

    return run


def compare(name: str, samples: np.ndarray, skip_s: int, is_live: bool, rounds: int) -> None:
    """Print a row, after checking that both give the same."""
    traced = trace_inputs(samples, 1000, samples.shape[1] * ("discharge" in name))[0]
    x = np.ascontiguousarray(traced.transpose(1, 0, 2)[round(skip_s / inputs.STEP_S) :])
    awake, costs = x[:, :, inputs.YOUTH] != 0, []
    for _ in range(rounds):
        programs = ours(x, 1 if is_live else 50), (onnx_live if is_live else onnx_whole)(x)
        results = []
        for program in programs:
            began = time.perf_counter()
            results.append(program())
            costs.append(1e6 * (time.perf_counter() - began) / len(x))
        np.testing.assert_allclose(results[0][awake], results[1][awake], atol=1e-3)
    own, theirs = np.reshape(costs, (-1, 2)).T
    cells = f"{awake.mean():.0%} | {np.median(own):.1f} | {np.median(theirs):.1f}"
    kind = "Live" if is_live else "A file"
    print(f"| {kind}, {x.shape[1]} channels, {name} | {cells} | {spread(theirs / own, 1)} |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=5)
    rounds = parser.parse_args().rounds
    logging.getLogger("spikewave").setLevel(logging.ERROR)
    print("| | Awake | spikewave, µs a step | ONNX Runtime | Over ours |\n" + "|---" * 5 + "|")
    for width, is_live in ((1, True), (8, True), (64, True), (8, False)):
        compare("usual EEG", eeg(310, width), 10, is_live, rounds)
        compare("all in a discharge", all_in_discharge(10, 300, width), 10, is_live, rounds)


if __name__ == "__main__":
    main()
