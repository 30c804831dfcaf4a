"""Levelling raw samples, and bridging those that are missing, glitches or blanked.

Every channel is measured from its first sample's level, so that an offset causes no transient in
any filter. A channel that returns from a dropout is joined on at the level where it left.
"""

from typing import NamedTuple

import numpy as np

from online.jit import inlined
from online.lanes import Block, Lanes, Mask, where

FIELDS = "held level shifted usual_step skipped changed blank glitch_ratio"
"""Of a block. A `level` of NaN asks for a new one."""

GLITCH_SAMPLES = 2
STEP_MEMORY_S = 0.25


class Level(NamedTuple):
    """The fields that change with every sample, so that they can stay in registers."""

    held: Lanes
    level: Lanes
    shifted: Lanes
    usual_step: Lanes
    skipped: Lanes
    changed: Mask


def glitch_ratio(rate_hz: float) -> float:
    """Return how many times the largest recent step a jump must be, to be taken for a glitch.

    At low rates a real spike is only a sample or two wide too, so only huge jumps are.
    """
    return 4.0 if rate_hz >= 190 else 20.0


@inlined
def fetch(own: Block) -> Level:
    """Take a block's levelling into registers."""
    return Level(own.held, own.level, own.shifted, own.usual_step, own.skipped, own.changed > 0)


@inlined
def put_back(own: Block, now: Level) -> None:
    """Undo `fetch`."""
    own.held, own.level, own.shifted = now.held, now.level, now.shifted
    own.usual_step, own.skipped, own.changed = now.usual_step, now.skipped, where(now.changed, 1, 0)


@inlined
def take_sample(own: Block, last: Level, value: Lanes, decay: float) -> Level:
    """Return the state after one more sample, which is then `shifted`."""
    moved = (abs(value) < np.inf) & (value != last.held) & (own.blank == 0)
    step, is_level = abs(value - last.held), last.level == last.level
    # A jump is held back, and is accepted after all if it outlasts a glitch.
    jumps = moved & (step > own.glitch_ratio * last.usual_step) & is_level
    skips = jumps & (last.skipped < GLITCH_SAMPLES)
    takes = moved & ~skips
    level = where(takes & ~is_level, value - last.shifted, last.level)
    return Level(
        where(takes, value, last.held),
        level,
        where(takes, value - level, last.shifted),
        where(takes & is_level & (step > last.usual_step), step, last.usual_step * decay + 1e-100),
        where(skips, last.skipped + 1, 0),
        last.changed | moved,
    )
