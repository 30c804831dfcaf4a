"""What is true at each step of an example, and how much an error counts there."""

import numpy as np
from numpy.typing import NDArray

from online.detectors.swd.network.inputs import LATELY, MUSCLE, SIZE, STEP_S, YOUTH
from online.detectors.swd.network.weights import LASTING, PRESENT
from online.dsp.jit import Flags, Floats, Singles

UNKNOWN, HEALTHY, ABORTIVE = -1, 0, 1
"""Any higher value is the number of a discharge's spikes that have been seen."""
SPIKE_WEIGHTS = np.array([2, 4, 3, 2, 1.5, 1, 0.7, 0.4], np.float32)
"""From the second spike on. Deep inside, the answer is easy and would crowd out the onset."""
HEALTHY_WEIGHTS = (1.0, 128.0)
"""For large signal and for small. Large look-alikes are far commoner here than in an animal."""
ABORTIVE_WEIGHT = 3.0
FAINT, USUAL, PLAIN = 2.5, 4.0, 5.0
"""Sizes, over the baseline: too small to ask for a call, the top of most healthy signal, and
large enough for a discharge to count in full."""
_CALM_MUSCLE, _AROUSAL_POWER = 0.22, 1.8
_YOUNG, _YOUNG_WEIGHT = 0.2, 0.5
_MOST_SPIKES = len(SPIKE_WEIGHTS) + 1
_SEEN_AFTER_S = 0.02
"""From a spike's peak until the filters show it."""
_LAST_WAVE_S, _FADING_S = 0.08, 0.25


class Truth:
    """The truth along one recording, which starts as healthy throughout."""

    def __init__(self, n_steps: int) -> None:
        self._times_s = STEP_S * (np.arange(n_steps) + 0.75)
        self.steps = np.full(n_steps, HEALTHY, np.int8)

    def mark(self, start_s: float, end_s: float, value: int) -> None:
        """Set the truth of a span."""
        self.steps[slice(*np.searchsorted(self._times_s, (start_s, end_s)))] = value

    def add_discharge(self, spikes_s: Floats) -> None:
        """Count the spikes as they show. Nobody could know the answer before the second."""
        end_s = spikes_s[-1] + _LAST_WAVE_S
        self.mark(spikes_s[0] - _SEEN_AFTER_S, end_s + _FADING_S, UNKNOWN)
        for count, spike_s in enumerate(spikes_s[1:_MOST_SPIKES], 2):
            self.mark(spike_s + _SEEN_AFTER_S, end_s, count)

    def add_abortive_burst(self, start_s: float, end_s: float) -> None:
        """Mark a few cycles that do not last."""
        self.mark(start_s, end_s + _FADING_S, ABORTIVE)


def targets_and_weights(inputs: Singles, truth: NDArray[np.int8]) -> tuple[Flags, Singles]:
    """Return what each output should say at each step, and how much that counts.

    Size is the best single cue in real animals. So a false call on small signal counts most, and
    a small discharge least, unless the baseline is too young to tell. Fast activity shows that
    the animal is active, when large theta is common and discharges are rare: it discounts size.

    PRESENT only keeps an episode open, so all its errors count alike.
    """
    arousal = np.maximum(0, inputs[..., LATELY + MUSCLE - SIZE] - np.log(_CALM_MUSCLE))
    size = np.exp(inputs[..., SIZE] - _AROUSAL_POWER * arousal)
    healthy = np.clip(HEALTHY_WEIGHTS[1] * (USUAL / size) ** 8, *HEALTHY_WEIGHTS)
    by_size = np.minimum(1, (size / PLAIN) ** 2) * (size > FAINT)
    by_size = np.where(inputs[..., YOUTH] > _YOUNG, _YOUNG_WEIGHT, by_size)
    by_spike, in_discharge = SPIKE_WEIGHTS[np.maximum(truth - 2, 0)], truth > ABORTIVE
    weights = np.zeros((*truth.shape, 2), np.float32)
    weights[..., LASTING] = np.select(
        [truth == HEALTHY, truth == ABORTIVE, in_discharge],
        [healthy, np.maximum(healthy / 2, ABORTIVE_WEIGHT), by_size * by_spike],
    )
    weights[..., PRESENT] = (truth == HEALTHY) | in_discharge
    return np.stack([in_discharge, in_discharge], axis=-1), weights
