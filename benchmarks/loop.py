"""Sample to trigger over loopback, beside a bare relay that does no work, and beside mne-lsl.

The other relays know beforehand which samples trigger, and only pass those on. Triggers go out over
ZMQ in every case. Run it through `python -m benchmarks`, which keeps LSL on loopback.
"""

import argparse
import contextlib
import functools
import json
import os
import threading
from collections.abc import Callable, Iterator

import numpy as np
import zmq

import spikewave
from benchmarks.eeg import taking_turns
from benchmarks.processes import cores_awake
from offline_replay import loop_latency
from offline_replay.figures import BLUE, GREY, ORANGE, new_figure, save_figure
from offline_replay.loop_latency import CHUNK, RATE_HZ
from tests import isolation

BARE = "Bare relay"


def signal_of(seconds: float, width: int = loop_latency.CHANNELS) -> np.ndarray:
    """Return what is sent: a warm-up, and then so many seconds with triggers."""
    return taking_turns(loop_latency.WARM_UP_S, seconds, width)


@functools.cache
def _triggers(seconds: float) -> dict[int, bytes]:
    samples = signal_of(seconds - loop_latency.WARM_UP_S)
    info = spikewave.StreamInfo(RATE_HZ, [f"EEG{c}" for c in range(samples.shape[1])])
    events = spikewave.Engine(info, loop_latency.SETTINGS).process(samples)
    return {round(e.decided_s * RATE_HZ): e.to_json().encode() for e in events if e.type == "onset"}


@contextlib.contextmanager
def _outlet(target: str, seconds: float) -> Iterator[Callable[[int], bool]]:
    """Give a function that takes the samples so far, sends what is due, and tells if more come."""
    due = sorted(_triggers(seconds).items(), reverse=True)
    with zmq.Context() as context, context.socket(zmq.XPUB) as outlet:
        outlet.bind(target.removeprefix("zmq:"))
        outlet.recv()

        def reach(count: int) -> bool:
            while due and due[-1][0] < count:
                outlet.send_multipart([b"trigger", due.pop()[1]])
            return count < seconds * RATE_HZ

        yield reach


def bare_zmq(source: str, target: str, seconds: float) -> None:
    with _outlet(target, seconds) as reach, zmq.Context() as own, own.socket(zmq.SUB) as inlet:
        inlet.subscribe(b"samples")
        inlet.connect(source.removeprefix("zmq:"))
        while reach(json.loads(inlet.recv_multipart()[1])["first_sample"] + CHUNK):
            pass


def bare_lsl(source: str, target: str, seconds: float) -> None:
    import pylsl

    with _outlet(target, seconds) as reach:
        inlet = pylsl.StreamInlet(pylsl.resolve_byprop("name", source.removeprefix("lsl:"))[0])
        buffer, count = np.empty((2048, loop_latency.CHANNELS), np.float32), 0
        while reach(count):
            count += len(inlet.pull_chunk(1.0, len(buffer), buffer, min_samples=1)[1])
        inlet.close_stream()


def with_mne_lsl(source: str, target: str, seconds: float) -> None:
    """Its stream object at the default polling interval, with a band-pass and a callback."""
    import mne_lsl

    mne_lsl.set_log_level("ERROR")
    with _outlet(target, seconds) as reach:
        ended, stream = threading.Event(), mne_lsl.stream.StreamLSL(1, name=source[len("lsl:") :])
        # Connecting and designing take a while, and it counts from the first sample all the same.
        samples = signal_of(seconds - loop_latency.WARM_UP_S)[
            : round(loop_latency.WARM_UP_S * RATE_HZ)
        ]
        stream.connect(timeout=10)
        while not stream.n_new_samples:
            ended.wait(0.01)
        latest, stamps = stream.get_data(1 / RATE_HZ)
        first_s = stamps[-1] - np.flatnonzero(samples[:, 0] == latest[0, -1])[0] / RATE_HZ

        def relay(data: np.ndarray, times_s: np.ndarray, _: object) -> tuple[np.ndarray, ...]:
            if not reach(round((times_s[-1] - first_s) * RATE_HZ) + 1):
                ended.set()
            return data, times_s

        stream.filter(14, 40).add_callback(relay)
        ended.wait(2 * seconds)
        stream.disconnect()


RELAYS = {
    "zmq": {"spikewave": loop_latency.detect_and_trigger, BARE: bare_zmq},
    "lsl": {"spikewave": loop_latency.detect_and_trigger, BARE: bare_lsl, "mne-lsl": with_mne_lsl},
}

Rounds = list[dict[str, list[float]]]
"""For each round, each relay's delays in seconds."""


def pooled_ms(rounds: Rounds, name: str) -> np.ndarray:
    """Return one relay's delays of all rounds."""
    return 1000 * np.concatenate([each[name] for each in rounds])


def print_delays(rounds: Rounds, reference: str) -> None:
    """Print percentiles over all rounds, and their ratios with the range over single rounds."""
    print("| | Triggers | p50, ms | p99, ms | p50, ratio | p99, ratio |\n|---|---|---|---|---|---|")
    for name in rounds[0]:
        own, theirs = (np.percentile(pooled_ms(rounds, n), (50, 99)) for n in (name, reference))
        each = [
            np.percentile(r[name], (50, 99)) / np.percentile(r[reference], (50, 99)) for r in rounds
        ]
        ratios = zip(own / theirs, np.min(each, axis=0), np.max(each, axis=0), strict=True)
        cells = ["{:.2f} ({:.2f}-{:.2f})".format(*r) if name != reference else "1" for r in ratios]
        count = len(pooled_ms(rounds, name))
        print(f"| {name} | {count} | {own[0]:.2f} | {own[1]:.2f} | {' | '.join(cells)} |")


def plot(results: dict[str, Rounds], path: str) -> None:
    """Draw each relay's cumulative distribution."""
    figure = new_figure(9, 3.4)
    for axes, (transport, rounds) in zip(
        figure.subplots(1, len(results), sharey=True, squeeze=False)[0],
        results.items(),
        strict=True,
    ):
        for name, colour, style in zip(
            rounds[0], (ORANGE, GREY, BLUE), ("-", "--", ":"), strict=False
        ):
            axes.ecdf(pooled_ms(rounds, name), label=name, color=colour, linestyle=style, lw=2)
        axes.set(xlim=(0, 3), xlabel="Sample to trigger (ms)", title=f"Over {transport.upper()}")
        axes.legend(loc="lower right", frameon=False)
        axes.spines[["top", "right"]].set_visible(False)
    figure.axes[0].set_ylabel("Share of triggers")
    save_figure(figure, path)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=25.0)
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--transport", choices=RELAYS)
    parser.add_argument("--let-idle", action="store_true", help="do not keep the cores awake")
    parser.add_argument("--plot", metavar="FILE.png")
    options = parser.parse_args()
    if options.transport != "zmq" and not os.environ.get(isolation.INSIDE):
        parser.error("LSL would search the network. Use: python -m benchmarks loop")
    results = {}
    with contextlib.nullcontext() if options.let_idle else cores_awake():
        for transport in [options.transport] if options.transport else RELAYS:
            time = functools.partial(loop_latency.sample_to_trigger, transport, options.seconds)
            results[transport] = [
                {
                    name: time(relay, signal_of(options.seconds))
                    for name, relay in RELAYS[transport].items()
                }
                for _ in range(options.rounds)
            ]
            print(f"\nOver {transport.upper()}\n")
            print_delays(results[transport], BARE)
    if options.plot:
        plot(results, options.plot)


if __name__ == "__main__":
    main()
