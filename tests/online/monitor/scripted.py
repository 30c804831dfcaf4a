"""A real monitor whose run is a script, so that a month passes in a moment."""

import numpy as np

import spikewave
from online.monitor.messages import Setup

DAY_S = 86_400


def rack(n_animals, n_channels, rate_hz=500, **more):
    """Return the setup of animals "rat 1" and on, with channels "1a", "1b" and so on."""
    members = {
        f"rat {number}": tuple(f"{number}{letter}" for letter in "abcd"[:n_channels])
        for number in range(1, n_animals + 1)
    }
    info = spikewave.StreamInfo(rate_hz, [name for own in members.values() for name in own])
    return Setup("rack", info, members, **{"can_arm": False, "is_recorded": False} | more)


def episode(number, subject, start_s, end_s, retracted=None):
    """Return its events. `retracted` is a reason."""
    common = {"id": number, "detector": "swd", "kind": "swd", "subject": subject}
    common |= {"channel": f"{subject.split()[1]}a", "start_s": start_s}
    steps = [("onset", start_s + 0.25), *[("confirmed", start_s + 1)] * (not retracted)]
    events = [spikewave.EpisodeEvent(type=step, decided_s=at, **common) for step, at in steps]
    if end_s is None:
        return events
    closing = {"type": "offset", "reason": "ended", "duration_s": end_s - start_s}
    closing = {"type": "retracted", "reason": retracted} if retracted else closing
    return [*events, spikewave.EpisodeEvent(end_s=end_s, decided_s=end_s, **closing, **common)]


def status(state, at_s, subject=None, message="", **details):
    return spikewave.StatusEvent(
        state=state, subject=subject, message=message, details=details, decided_s=at_s
    )


def quality(state, at_s, subject, channel):
    return spikewave.QualityEvent(
        state=state, subject=subject, channel=channel, start_s=at_s, decided_s=at_s
    )


def trigger(action, at_s, subject, **more):
    return spikewave.TriggerEvent(
        action=action, subject=subject, cause="onset", decided_s=at_s, **more
    )


class Scripted(spikewave.Monitor):
    """It stands in for the engine too."""

    finished, time_s = False, 0.0

    def __init__(self, setup):
        super().__init__()
        self.setup, self.posted = setup, []
        self.attach(setup, self, None, self.posted.append)

    def evidence(self):
        return np.zeros(len(self.setup.info.channels), np.float32)

    def tell(self, *events):
        for event in events:
            self(event)

    def show(self, start_s, samples):
        rate_hz = self.setup.info.rate_hz
        self.time_s = start_s + len(samples) / rate_hz
        self.take(round(start_s * rate_hz), spikewave.Chunk(samples.astype(np.float32)))
