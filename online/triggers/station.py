"""One engine, with the policies of its animals and what they need to know of the signal."""

import math

from online.calibration import Calibration
from online.engine import Engine
from online.settings import Settings
from online.triggers.bridge import Bridge
from online.triggers.policy import Policy
from online.triggers.veto import Veto
from stream.channels import find_channels, searched_channels
from stream.errors import InputError, unknown
from stream.info import StreamInfo

_GRACE_S = 3.0


class Station:
    """Looks at the signal only at fixed sample counts, so that chunks do not matter."""

    def __init__(
        self, info: StreamInfo, settings: Settings, calibration: Calibration | None
    ) -> None:
        own = settings.trigger
        self.veto = None
        if own.veto_channel is not None:
            (column,) = find_channels([own.veto_channel], info.channels)
            self.veto = Veto(info.rate_hz, column, own.veto_ratio, settings.mains_hz)
            others = [c + 1 for c in searched_channels(info, settings.channels) if c != column]
            if not others:
                raise InputError("The only channel to search is the veto_channel. Choose another.")
            settings = settings.changed(channels=others)
        self.engine = engine = Engine(info, settings, calibration)
        if own.detector not in (None, *settings.detectors):
            raise unknown("trigger detector", str(own.detector), settings.detectors)
        if own.min_channels > (width := len(engine.channels) // len(engine.subjects)):
            raise InputError(
                f"min_channels is {own.min_channels}, but an animal has {width}. Lower it."
            )
        self.policies = {name: Policy(name, own, info.rate_hz) for name in engine.subjects}
        grace = math.ceil((_GRACE_S + settings.line_length.onset_s) * info.rate_hz)
        bridged = settings.detectors != ("swd",) and own.blank_s > 0
        self.bridges = {name: Bridge(grace, info.rate_hz) for name in engine.subjects if bridged}
        self.blanking: set[str] = set()
        """The subjects that are blanked, or are about to be."""
        self.watchful = bool(
            self.veto or own.random_per_minute or own.repeat_s or own.min_channels > 1
        )
        self.interrupt()

    def interrupt(self) -> None:
        """Know nothing of the signal until the next look, as at the start or after a gap."""
        for policy in self.policies.values():
            policy.objection = "warm_up" if self.watchful else None

    def look(self, next_sample: int) -> None:
        """Start or end blanking, and bring up to date what the policies know."""
        engine = self.engine
        for subject in tuple(self.blanking):
            blanked = next_sample < self.policies[subject].blanked_until
            engine.blank(subject, blanked=blanked)
            if not blanked:
                self.blanking.remove(subject)
        if not self.watchful:
            return
        vetoed = self.veto.objection() if self.veto else None
        for subject, policy in self.policies.items():
            own = policy.settings
            policy.objection = vetoed or (
                engine.objection(subject) if own.random_per_minute else None
            )
            for number, wish in list(policy.short_of_channels.items()):
                if (
                    wish.episode
                    and engine.channels_in_episode(subject, wish.episode.detector)
                    >= own.min_channels
                ):
                    policy.add_delayed(policy.short_of_channels.pop(number), next_sample - 1)
            for number, wish in list(policy.repeats.items()):
                detector = wish.episode.detector if wish.episode else ""
                held = subject in self.bridges and self.bridges[subject].holds(detector)
                due = max(wish.sample, policy.blanked_until) < next_sample
                if due and not held and engine.is_active(subject, detector):
                    wish.sample = next_sample - 1
                    policy.add(policy.repeats.pop(number))
