"""Giving a trigger that waits for a phase its moment, in signal time and on the wall clock."""

import math

from online.engine import Engine
from online.triggers.clock import SampleAgeTracker
from online.triggers.phase import LOOK_BACK_S, rhythm_of
from online.triggers.policy import Policy, TriggerRequest

PATIENCE_S = 1.5
"""How long a trigger waits for a rhythm to lock on."""
LATE_S = 0.01
"""A trigger that has missed its phase by this much aims at a later cycle."""
_SOONEST_S, _SPARE_S = 0.002, 0.01


class Aimer:
    """Commits to a moment as late as it can, so that the latest spike is part of the forecast."""

    def __init__(self, engine: Engine, ages: SampleAgeTracker, grid: int) -> None:
        self._engine, self._ages, self._look_every_s = engine, ages, grid / engine.info.rate_hz
        self._polarities: dict[str, float] = {}

    def aim(self, policy: Policy, request: TriggerRequest) -> None:
        """Foresee the phase, and queue the request for it if the next look would be too late."""
        engine, episode, condition = self._engine, request.episode, request.condition
        if not episode or not condition or engine.next_sample > request.give_up_at:
            policy.give_up(request, engine.next_sample - 1, request.refusal or "no_rhythm")
            return
        if not engine.is_active(policy.subject, episode.detector):
            return  # An episode stays open for a while after its last spike.
        now_s, lead_s = engine.time_s, policy.settings.lead_s
        next_look_s = now_s + self._look_every_s
        if self._ages.is_paced:
            now_s, next_look_s = self._ages.now_s(), self._ages.arrival_of(next_look_s)
        # An earlier stimulus would pass for a spike.
        clean_s = max(0.0, engine.time_s - policy.blanked_until / engine.info.rate_hz)
        recent = engine.recent(policy.subject, episode.channel, min(LOOK_BACK_S, clean_s))
        rhythm = rhythm_of(*recent, self._polarities.get(episode.channel, 0.0))
        due_s = rhythm and rhythm.next_time(condition.phase_deg or 0.0, now_s + lead_s + _SOONEST_S)
        if rhythm and due_s and due_s - lead_s < next_look_s + _SPARE_S:
            self._polarities[episode.channel] = rhythm.polarity
            policy.withdraw(request)
            request.due_s, request.refusal = round(due_s, 6), None
            request.sample, policy.timed = policy.sent_at(request), request
            policy.add(request)

    def seconds_to_send(self, policy: Policy) -> float:
        """Return how long it is until an animal's trigger must go out by the clock, if ever."""
        return self._seconds_until(policy, policy.timed) if policy.timed else math.inf

    def is_late(self, policy: Policy, request: TriggerRequest) -> bool:
        """Tell whether a request's moment has passed on the wall clock."""
        return self._seconds_until(policy, request) < -LATE_S

    def _seconds_until(self, policy: Policy, request: TriggerRequest) -> float:
        if request.due_s is None or not self._ages.is_paced:
            return math.inf
        return request.due_s - policy.settings.lead_s - self._ages.now_s()
