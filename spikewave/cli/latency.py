"""Measure this computer's time from a sample to its trigger."""

import argparse

import spikewave
from spikewave.cli.messages import compiling_announced, say
from spikewave.cli.options import positive

EXAMPLE = "latency"
_BINS = 10
_BAR = 40


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--transport", choices=("zmq", "lsl"), default="zmq", help="of the samples")
    parser.add_argument(
        "--seconds", type=positive, default=30.0, metavar="N", help="to measure (30)"
    )


def main(options: argparse.Namespace) -> None:
    import numpy as np

    say(f"Sending 8 simulated channels at 1 kHz, for a warm-up and then {options.seconds:g} s.")
    with compiling_announced():
        delays_ms = 1000 * np.array(spikewave.measure_latency(options.transport, options.seconds))
    if not len(delays_ms):
        raise spikewave.RunError("No trigger came back. Check that no firewall blocks loopback.")
    p50, p95, p99, worst = np.percentile(delays_ms, (50, 95, 99, 100))
    print(f"Sample to trigger over {options.transport.upper()}, {len(delays_ms)} triggers")
    print(f"p50 {p50:.2f}, p95 {p95:.2f}, p99 {p99:.2f}, worst {worst:.2f} ms")
    counts, edges = np.histogram(
        delays_ms, np.geomspace(delays_ms.min() * 0.99, worst * 1.01, _BINS + 1)
    )
    for low, high, count in zip(edges, edges[1:], counts, strict=False):
        bar = "#" * int(np.ceil(_BAR * count / counts.max()))
        print(f"{low:6.2f} -{high:6.2f} ms {count:5d} {bar}")
    print("Your amplifier's buffer and your stimulator's delay come on top of this.")
