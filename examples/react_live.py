"""Act on each onset of a live stream, for a number of seconds.

python examples/react_live.py zmq:tcp://127.0.0.1:5555 60
"""

import sys

import spikewave


def react(event: spikewave.Event) -> None:
    if event.type == "onset":
        print(f"Onset at {event.decided_s:.2f} s, {event.latency_ms} ms after its sample arrived")


with spikewave.Pipeline(sys.argv[1], sinks=[react], seconds=float(sys.argv[2])) as pipeline:
    summary = pipeline.run()
print(summary.subjects[0])
