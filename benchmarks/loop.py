"""Sample to trigger over loopback, beside a bare relay that does no work.

The relay knows beforehand which samples trigger, and only passes those on.
"""

import argparse
import json

import numpy as np
import zmq

import spikewave
from benchmarks.processes import machine
from offline_replay import loop_latency


def bare_relay(source: str, target: str, seconds: float) -> None:
    animals = loop_latency.animals(seconds - loop_latency.WARM_UP_S)
    events: list[spikewave.Event] = []
    spikewave.replay(
        animals, spikewave.Engine(animals.info, loop_latency.SETTINGS), [events.append]
    )
    due = {
        round(event.decided_s * loop_latency.RATE_HZ)
        // loop_latency.CHUNK: event.to_json().encode()
        for event in events
        if event.type == "onset"
    }
    with (
        zmq.Context() as context,
        context.socket(zmq.SUB) as inlet,
        context.socket(zmq.XPUB) as outlet,
    ):
        outlet.bind(target.removeprefix("zmq:"))
        outlet.recv()
        inlet.subscribe(b"samples")
        inlet.connect(source.removeprefix("zmq:"))
        for _ in range(round(seconds * loop_latency.RATE_HZ / loop_latency.CHUNK)):
            first_sample = json.loads(inlet.recv_multipart()[1])["first_sample"]
            if message := due.get(first_sample // loop_latency.CHUNK):
                outlet.send_multipart([b"trigger", message])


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


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=30.0)
    parser.add_argument("--rounds", type=int, default=4)
    options = parser.parse_args()
    relays = {"spikewave": loop_latency.detect_and_trigger, "Bare relay": bare_relay}
    delays_s: dict[str, list[float]] = {name: [] for name in relays}
    for _ in range(options.rounds):
        for name, relay in relays.items():
            delays_s[name] += loop_latency.sample_to_trigger("zmq", options.seconds, relay)
    print(f"{machine()}\n\n| | Triggers | p50, ms | p95, ms | p99, ms |\n|---|---|---|---|---|")
    ours, bare = (1000 * np.percentile(each, (50, 95, 99)) for each in delays_s.values())
    rows = [*zip(relays, map(len, delays_s.values()), (ours, bare), strict=True)]
    for name, count, figures in (
        *rows,
        ("Difference", "", ours - bare),
        ("Ratio", "", ours / bare),
    ):
        print(f"| {name} | {count} | {' | '.join(f'{figure:.2f}' for figure in figures)} |")


if __name__ == "__main__":
    main()
