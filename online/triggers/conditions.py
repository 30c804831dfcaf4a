"""Which episodes are shams, and at which phase the others are stimulated."""

import itertools
import math
import random
from fractions import Fraction
from typing import NamedTuple

from online.settings.trigger import TriggerSettings

_LEAST_BLOCK = 4
_LARGEST_BLOCK = 100


class Condition(NamedTuple):
    """What is done with one episode. A sham has a phase too, so that it is timed alike."""

    sham: bool
    phase_deg: float | None


class Conditions:
    """Shuffled blocks keep the groups in proportion all through a run.

    Each block has the exact share of shams, and every phase equally often among the rest.
    """

    def __init__(self, settings: TriggerSettings, chance: random.Random) -> None:
        share = Fraction(settings.sham_fraction).limit_denominator(_LARGEST_BLOCK)
        shams, real = share.numerator, share.denominator - share.numerator
        self._phases: list[float | None] = [*settings.phases_deg] or [None]
        times = len(self._phases) // math.gcd(len(self._phases), real)
        times *= math.ceil(_LEAST_BLOCK / (times * share.denominator))
        self._are_shams = ([True] * shams + [False] * real) * times
        self._chance, self._shams_made = chance, 0
        self._block: list[Condition] = []

    def peek(self) -> Condition:
        """Return the next condition. It stays the next until it is used."""
        if not self._block:
            phases = itertools.cycle(self._phases)
            for sham in self._are_shams:
                self._shams_made += sham
                in_turn = self._phases[self._shams_made % len(self._phases)]
                self._block.append(Condition(sham, in_turn if sham else next(phases)))
            self._chance.shuffle(self._block)
        return self._block[-1]

    def use(self, condition: Condition) -> None:
        """Take a condition out of the block."""
        if condition in self._block:
            del self._block[-1 - self._block[::-1].index(condition)]
