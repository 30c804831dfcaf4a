"""Rhythm: how closely the latest signal repeats what came one cycle before."""

from online.jit import Floats, Record, kernel

_FAST_LIMIT = 0.5
"""The similarity at lags shorter than a cycle that a train of spikes can have."""
_MULTIPLE_MARGIN = 0.85
"""A rhythm repeats at two cycles too, so the first peak this near the best gives the period."""


@kernel
def measure_rhythm(
    history: Floats, c: int, frame: int, window: int, rules: Record, scratch: Floats
) -> tuple[float, float]:
    """Return the rhythm of a channel up to `frame`, from 0 to 1, and its period in frames.

    Similarity at a lag is 2xy / (xx + yy), which is 1 only if the shape and the size both repeat:
    the dying echo of a knock scores low. Rhythm is the best similarity between the two lags, less
    whatever a faster oscillation, such as a spindle or hum, would explain.
    """
    min_lag, max_lag = rules.min_lag, rules.max_lag
    recent, similarity = scratch[0], scratch[1]
    for age in range(window + max_lag + 2):
        recent[age] = history[(frame - age) & (len(history) - 1), c]
    _correlate(recent, window, similarity[: max_lag + 2])
    energy = lagged_energy = similarity[0]
    for lag in range(1, max_lag + 2):
        lagged_energy += recent[window + lag - 1] ** 2 - recent[lag - 1] ** 2
        similarity[lag] = 2 * similarity[lag] / (energy + lagged_energy)

    best = fast = 0.0
    for lag in range(2, max_lag + 1):
        height, _ = _peak(similarity, lag)
        if lag < min_lag:
            fast = max(fast, height)
        else:
            best = max(best, height)
    period = 0.0
    for lag in range(min_lag, max_lag + 1):
        height, place = _peak(similarity, lag)
        if height > _MULTIPLE_MARGIN * best:
            period = place
            break
    return max(0.0, best - max(0.0, fast - _FAST_LIMIT)), period


@kernel
def _correlate(recent: Floats, window: int, products: Floats) -> None:
    """Sum over the window at every lag. Lags are innermost, so that the loop vectorises."""
    products[:] = 0.0
    for age in range(window):
        value, lagged = recent[age], recent[age:]
        for lag in range(len(products)):
            products[lag] += value * lagged[lag]


@kernel
def _peak(values: Floats, i: int) -> tuple[float, float]:
    """Return the height and place of a peak at `i`, between samples; zeros if there is none."""
    before, middle, after = values[i - 1], values[i], values[i + 1]
    if not (middle > before and middle >= after):
        return 0.0, 0.0
    shift = 0.5 * (after - before) / (2 * middle - before - after)
    return min(1.0, middle + 0.25 * (after - before) * shift), i + shift
