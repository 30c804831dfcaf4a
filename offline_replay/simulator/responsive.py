"""A simulated animal that responds to triggers, to rehearse a closed loop."""

import bisect
from collections.abc import Iterator, Sequence

import numpy as np

from offline_replay.simulator.simulation import Simulation
from offline_replay.spans import Label
from stream.info import Chunk, Samples

ARTEFACT_HZ = 8.0
_ARTEFACT_UV = 1500.0
_PULSE_S = 0.008
_STOPPABLE = ("swd", "slow_swd", "seizure")
_REMEMBERED = 10_000


class ResponsiveSimulation(Simulation):
    """A simulated animal that responds to triggers, to rehearse a closed loop.

    Give its `stimulate` to a `Rig` as the trigger. A stimulus leaves an artefact of pulses at 8 Hz,
    which looks much like a discharge. It also stops the discharge under way.

    Parameters
    ----------
    seconds, rate_hz, n_channels, seed, scenes
        As for `Simulation`.
    stimulus_s
        How long the artefact lasts; 1 s by default.
    stops_after_s
        The time from the start of a stimulus to the end of the discharge; 0.2 s by default.

    Attributes
    ----------
    stimuli_s : list of float
        The start of each stimulus so far, in seconds from the first sample. If `seconds` is None,
        only the last 10,000 are kept, and `read` shows no effect of earlier ones.
    """

    def __init__(
        self,
        seconds: float | None = 60.0,
        *,
        stimulus_s: float = 1.0,
        stops_after_s: float = 0.2,
        rate_hz: float = 1000.0,
        n_channels: int = 2,
        seed: int = 0,
        scenes: Sequence[Label] | None = None,
    ) -> None:
        super().__init__(seconds, rate_hz=rate_hz, n_channels=n_channels, seed=seed, scenes=scenes)
        self._calm = Simulation(
            seconds, rate_hz=rate_hz, n_channels=n_channels, seed=seed, scenes=()
        )
        self._stimulus_s, self._stops_after_s = stimulus_s, stops_after_s
        self._now_s = 0.0
        self.stimuli_s: list[float] = []

    def stimulate(self, _: object = None) -> None:
        """Start a stimulus with the next chunk.

        Parameters
        ----------
        _
            Ignored. It takes what a `Rig` passes to its trigger function.
        """
        bisect.insort(self.stimuli_s, self._now_s)
        if self._is_endless:
            del self.stimuli_s[:-_REMEMBERED]

    def chunks(self, size: int | None = None) -> Iterator[Chunk]:
        """Yield the samples from the start, with the effects of the stimuli.

        Parameters
        ----------
        size
            The samples in a chunk. By default, those of 10 ms, so that a response can come in time.
        """
        rate_hz = self.info.rate_hz
        for chunk in super().chunks(size or max(1, round(0.01 * rate_hz))):
            first = chunk.first_sample or 0
            self._now_s = (first + len(chunk.samples)) / rate_hz
            yield Chunk(self._respond(chunk.samples, first, None), first)

    def read(self, start_s: float, end_s: float, columns: Sequence[int] | None = None) -> Samples:
        """Return the samples between two times, with the effects of the stimuli so far.

        Parameters
        ----------
        start_s, end_s, columns
            As for `Recording.read`.
        """
        first = round(start_s * self.info.rate_hz)
        return self._respond(super().read(start_s, end_s, columns), first, columns)

    def _respond(self, samples: Samples, first: int, columns: Sequence[int] | None) -> Samples:
        """Add the effects of the stimuli to samples, from the one with the count `first` on."""
        rate_hz, stop = self.info.rate_hz, first + len(samples)
        if not self.stimuli_s:
            return samples
        for scene in self._script.scenes_between(first, stop).values():
            during = self._stimuli_between(scene.start_s, scene.end_s)
            if during and scene.label in _STOPPABLE:
                low = max(first, round((during[0] + self._stops_after_s) * rate_hz))
                if low < (high := min(stop, round(scene.end_s * rate_hz))):
                    calm = self._calm.read(low / rate_hz, high / rate_hz, columns)
                    samples[low - first : high - first] = calm
        artefact = np.zeros(len(samples), np.float32)
        for at_s in self._stimuli_between(first / rate_hz - self._stimulus_s, stop / rate_hz):
            at = round(at_s * rate_hz)
            rows = np.arange(max(first, at), min(stop, at + round(self._stimulus_s * rate_hz)))
            since_s = ((rows - at) / rate_hz) % (1 / ARTEFACT_HZ) - 3 * _PULSE_S
            artefact[rows - first] = _ARTEFACT_UV * np.exp(-0.5 * (since_s / _PULSE_S) ** 2)
        samples += artefact[:, None]
        return samples

    def _stimuli_between(self, start_s: float, end_s: float) -> list[float]:
        low, high = (bisect.bisect_left(self.stimuli_s, at_s) for at_s in (start_s, end_s))
        return self.stimuli_s[low:high]
