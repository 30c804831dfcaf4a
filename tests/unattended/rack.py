"""A live source on a clock of its own, so that a night passes in a moment."""

import threading
import time
from datetime import datetime

import spikewave

RATE_HZ = 250


class WallClock:
    now_s = 1.8e9

    def __call__(self):
        return self.now_s

    def set(self, moment):
        self.now_s = datetime.fromisoformat(moment).timestamp()


class Amplifier(spikewave.Source):
    """`lost` are spans in seconds, and `at` has functions to call at some whole seconds."""

    def __init__(self, samples, clock, *, lost=(), at=(), size=25):
        super().__init__()
        self.info = spikewave.StreamInfo(RATE_HZ, [f"c{n}" for n in range(samples.shape[1])])
        self.ended, self._began_s, self._at = threading.Event(), clock.now_s, dict(at)
        self._chunks = (
            spikewave.Chunk(samples[first : first + size], first)
            for first in range(0, len(samples), size)
            if not any(a <= first / RATE_HZ < b for a, b in lost)
        )
        self._clock = clock

    def _receive(self, timeout_s):
        if (chunk := next(self._chunks, None)) is None:
            return self.ended.set()
        self._at.pop(chunk.first_sample / RATE_HZ, lambda: None)()
        self._clock.now_s = self._began_s + (chunk.first_sample + len(chunk.samples)) / RATE_HZ
        chunk.arrived_at, chunk.age_s = time.perf_counter(), 0.0
        return self._deliver(chunk)

    def close(self):
        pass


def run(amplifier, settings=None, **options):
    """Return all the events of a run."""
    events = []
    with spikewave.Pipeline(
        amplifier, settings, sinks=[events.append], stop=amplifier.ended, **options
    ) as pipeline:
        amplifier.pipeline = pipeline
        pipeline.run()
    return events


def with_state(events, *states):
    return [event for event in events if event.type == "status" and event.state in states]


def actions(events):
    return [(event.action, event.reason) for event in events if event.type == "trigger"]
