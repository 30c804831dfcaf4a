"""Levelling raw samples, and bridging those that are missing, glitches or blanked.

Every channel is measured from its first sample's level, so that an offset causes no transient in
any filter. A channel that returns from a dropout is joined on at the level where it left.
"""

import numpy as np

from online.jit import Floats, inlined
from stream.info import Samples

HELD, LEVEL, CHANGED, SHIFTED, BLANK, USUAL_STEP, GLITCH_RATIO, SKIPPED, ROWS = range(9)
"""The rows of the state, which has a column per channel. A LEVEL of NaN asks for a new one."""

GLITCH_SAMPLES = 2
STEP_MEMORY_S = 0.25


def glitch_ratio(rate_hz: float) -> float:
    """Return how many times the largest recent step a jump must be, to be taken for a glitch.

    At low rates a real spike is only a sample or two wide too, so only huge jumps are.
    """
    return 4.0 if rate_hz >= 190 else 20.0


@inlined
def level_row(samples: Samples, row: int, decay: float, state: Floats) -> None:
    """Put one sample of every channel into `state[SHIFTED]`."""
    for c in range(samples.shape[1]):
        value, held = np.float64(samples[row, c]), state[HELD, c]
        level, shifted, usual = state[LEVEL, c], state[SHIFTED, c], state[USUAL_STEP, c]
        moved = (abs(value) < np.inf) & (value != held) & (state[BLANK, c] == 0.0)
        step = abs(value - held)
        # A jump is held back, and is accepted after all if it outlasts a glitch.
        jumps = moved & (step > state[GLITCH_RATIO, c] * usual) & (level == level)
        skips = jumps & (state[SKIPPED, c] < GLITCH_SAMPLES)
        state[SKIPPED, c] = state[SKIPPED, c] + 1.0 if skips else 0.0
        state[CHANGED, c] += moved
        takes = moved & (not skips)
        counts = takes & (level == level) & (step > usual)
        state[USUAL_STEP, c] = step if counts else usual * decay + 1e-100
        level = value - shifted if takes & (level != level) else level
        state[LEVEL, c] = level
        state[HELD, c] = value if takes else held
        state[SHIFTED, c] = value - level if takes else shifted
