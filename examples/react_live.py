"""Act on each onset of a live stream, for a number of seconds.

python examples/react_live.py zmq:tcp://127.0.0.1:5555 60
"""

import sys

import spikewave


def react(event: spikewave.Event) -> None:
    if event.type == "onset":
        print(f"Onset at {event.decided_s:.2f} s, {event.latency_ms} ms after its sample arrived")


spikewave.load_kernels()  # Before connecting, so that no samples queue up meanwhile.
with spikewave.open_source(sys.argv[1]) as source:
    engine = spikewave.Engine(source.info)
    summary = spikewave.run_live(source, engine, [react], seconds=float(sys.argv[2]))
print(summary.subjects[0])
