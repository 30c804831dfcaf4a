"""A simulated animal that responds to triggers, to rehearse a closed loop."""

from collections.abc import Iterator, Sequence

import numpy as np

from offline_replay.simulator.simulation import Simulation
from offline_replay.spans import Label
from stream.info import Chunk

ARTEFACT_HZ = 8.0
_ARTEFACT_UV = 1500.0
_PULSE_S = 0.008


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
        The start of each stimulus so far, in seconds from the first sample.
    """

    def __init__(
        self,
        seconds: float = 60.0,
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
        self._stopped = (0.0, 0.0)
        self.stimuli_s: list[float] = []

    def stimulate(self, _: object = None) -> None:
        """Start a stimulus with the next chunk.

        Parameters
        ----------
        _
            Ignored. It takes what a `Rig` passes to its trigger function.
        """
        self.stimuli_s.append(self._now_s)
        for scene in self.labels:
            if (
                scene.label in ("swd", "slow_swd", "seizure")
                and scene.start_s <= self._now_s < scene.end_s
            ):
                self._stopped = (self._now_s + self._stops_after_s, scene.end_s)

    def chunks(self, size: int | None = None) -> Iterator[Chunk]:
        """Yield the samples from the start, with the effects of the stimuli.

        Parameters
        ----------
        size
            The samples in a chunk. By default, those of 10 ms, so that a response can come in time.
        """
        rate_hz = self.info.rate_hz
        size = size or max(1, round(0.01 * rate_hz))
        for chunk, calm in zip(super().chunks(size), self._calm.chunks(size), strict=True):
            times_s = ((chunk.first_sample or 0) + np.arange(len(chunk.samples)))[:, None] / rate_hz
            stopped = (self._stopped[0] <= times_s) & (times_s < self._stopped[1])
            samples = np.where(stopped, calm.samples, chunk.samples)
            if self.stimuli_s and times_s[0, 0] < self.stimuli_s[-1] + self._stimulus_s:
                since_s = (times_s - self.stimuli_s[-1]) % (1 / ARTEFACT_HZ) - 3 * _PULSE_S
                samples += _ARTEFACT_UV * np.exp(-0.5 * (since_s / _PULSE_S) ** 2)
            self._now_s = float(times_s[-1, 0]) + 1 / rate_hz
            yield Chunk(samples, chunk.first_sample)
