"""Training examples: a minute of the network's inputs, with what is true at each step."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from online.detectors.swd.network.inputs import STEP_S
from online.dsp.jit import Floats
from training import rigs
from training.backgrounds import aroused, background
from training.discharges import MARGIN_S, Train, abortive_burst, discharge
from training.lookalikes import LOOKALIKES, OF_ACTIVE_ANIMALS, heartbeat
from training.shapes import RATE_HZ, chance, log_uniform, sharp_band, times
from training.tracing import trace_inputs
from training.truth import UNKNOWN, Truth

SECONDS = 64.0
STEPS = round(SECONDS / STEP_S) - 1


class Examples(NamedTuple):
    """Both arrays are examples x steps; `inputs` has the inputs as a third axis."""

    inputs: NDArray[np.float16]
    truth: NDArray[np.int8]

    @classmethod
    def joined(cls, parts: Sequence["Examples"]) -> "Examples":
        """Put examples one after the other."""
        return cls(*(np.concatenate(arrays) for arrays in zip(*parts, strict=True)))


def simulated(seed: Sequence[int], sources: Sequence[Floats], count: int) -> Examples:
    """Make examples that share one sampling rate, and pass them through the real front end."""
    rng = np.random.default_rng(seed)
    rate_hz = float(rng.choice(rigs.RATES_HZ))
    waves, truths = zip(*(_scenes(rng, sources) for _ in range(count)), strict=True)
    samples = np.column_stack([rigs.record(rng, wave, rate_hz) for wave in waves])
    inputs, judged = (each[:, :STEPS] for each in trace_inputs(samples, rate_hz, count // 4))
    truth = np.where(judged, [each.steps for each in truths], UNKNOWN)
    return Examples(inputs.astype(np.float16), truth.astype(np.int8))


def _scenes(rng: Generator, sources: Sequence[Floats]) -> tuple[Floats, Truth]:
    """A healthy background, and events one after the other."""
    t = times(SECONDS)
    wave, truth = background(rng, sources, t), Truth(STEPS)
    lookalikes, share_of_discharges = LOOKALIKES, rng.choice([0, 0.4, 0.65])
    if chance(rng, 0.25):  # Discharges favour a quiet animal, and theta an active one.
        wave, lookalikes = aroused(rng, wave), OF_ACTIVE_ANIMALS
        share_of_discharges /= 3
    sharp = sharp_band(wave)
    makers, shares = list(lookalikes), np.array(list(lookalikes.values()))
    starts_inside = share_of_discharges > 0 and chance(rng, 0.25)
    at_s = -rng.uniform(0.7, 3) if starts_inside else rng.uniform(0, 3)
    while at_s < SECONDS - 1:
        first = round(at_s * RATE_HZ)
        around = sharp[max(0, first) : max(0, first) + round(2 * RATE_HZ)]
        # Discharges stand out from the signal around them, also where that is above the baseline.
        local = max(1.1, 0.8 * float(around.std()))
        if at_s < 0 or chance(rng, share_of_discharges):
            longest_s = 12 if chance(rng, 0.15) else 3
            length_s = rng.uniform(4, 12) if at_s < 0 else log_uniform(rng, 0.7, longest_s)
            train = discharge(rng, length_s)
            truth.add_discharge(at_s + train.spikes_s)
            _calm(rng, wave, train, at_s)
            scene = local * train.wave
        elif lookalikes is LOOKALIKES and chance(rng, 0.25):
            burst = abortive_burst(rng)
            truth.add_abortive_burst(at_s + burst.spikes_s[0], at_s + burst.spikes_s[-1])
            scene = local * burst.wave
        else:
            scene = makers[rng.choice(len(makers), p=shares / shares.sum())](rng)
        inside = scene[max(0, -first) : len(wave) - first]
        wave[max(0, first) :][: len(inside)] += inside
        at_s += len(scene) / RATE_HZ + rng.exponential(1.6)
    if chance(rng, 0.06):
        wave += heartbeat(rng, t)
    return wave, truth


def _calm(rng: Generator, wave: Floats, train: Train, at_s: float) -> None:
    """Lower the background that a discharge takes the place of."""
    spikes_s = at_s + train.spikes_s
    first, end = (round(max(0, time_s) * RATE_HZ) for time_s in (at_s, spikes_s[-1] + MARGIN_S))
    corners_s = [spikes_s[0] - 0.1, spikes_s[0] + 0.2, spikes_s[-1] + 0.2, spikes_s[-1] + 0.5]
    calm = rng.uniform(0.5, 1.1)
    t = np.arange(first, min(end, len(wave))) / RATE_HZ
    wave[first:end] *= np.interp(t, corners_s, [1, calm, calm, 1])
