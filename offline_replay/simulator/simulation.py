"""A simulated recording: background EEG, plus a script of scenes."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from scipy import signal

from offline_replay.recording import Recording
from offline_replay.simulator.waveforms import WAVEFORMS
from offline_replay.spans import Label
from offline_replay.stored import StoredFile, unbroken
from online.dsp.jit import Floats
from stream.errors import InputError, unknown
from stream.info import Chunk, StreamInfo, check_limits

FIRST_DISCHARGE_S = 10.0
_BACKGROUND_UV = 40.0
_BACKGROUND_CORNER_HZ = 4.0
_SHORTEST_SCENE_S = 0.05
_LAP_S = 3600.0
_ENDLESS_S = 100 * 365 * 86_400.0
_BETWEEN_DISCHARGES = {"theta": (4, 12), "sleep": (8, 25), "chewing": (3, 8), "movement": (1, 4)}


class Simulation(Recording):
    """A simulated animal that reads like a recording. Its signal is made piece by piece.

    Parameters
    ----------
    seconds
        The length of the signal; 60 s by default. None goes on for a century, in constant memory:
        the scenes of the first hour come again every hour, each time with a new signal.
    rate_hz
        The sampling rate; 1000 Hz by default.
    n_channels
        The number of channels, named EEG1, EEG2 and so on; 2 by default.
    seed
        The same seed gives the same signal; 0 by default.
    scenes
        What happens, as labels named swd, slow_swd, sleep, spindle, theta, chewing, movement,
        knock, stimulus or seizure. A label with a `channel` appears on that channel alone.
        By default, a discharge comes at 10 s and then about two a minute, with theta, sleep,
        chewing or movement between them.

    Attributes
    ----------
    labels : tuple of Label
        The truth: every scene, in order of time. If `seconds` is None, those of the first hour.

    Examples
    --------
    >>> animal = Simulation(30, scenes=[Label(10, 15, "swd"), Label(20, 28, "chewing")])
    >>> animal.read(10.0, 11.0).shape
    (1000, 2)
    """

    FIRST_DISCHARGE_S = FIRST_DISCHARGE_S
    labels: tuple[Label, ...]

    def __init__(
        self,
        seconds: float | None = 60.0,
        *,
        rate_hz: float = 1000.0,
        n_channels: int = 2,
        seed: int = 0,
        scenes: Sequence[Label] | None = None,
    ) -> None:
        info = StreamInfo(rate_hz, [f"EEG{number + 1}" for number in range(n_channels)])
        check_limits(info)
        if seconds is not None and not 0 < seconds < math.inf:
            raise InputError(f"seconds is {seconds!r}. Give a positive number, or None.")
        if scenes is None:
            scenes = [
                s for s in _random_scenes(seconds or _LAP_S, seed) if seconds or s.end_s < _LAP_S
            ]
        self.labels = tuple(sorted(scenes))
        for scene in self.labels:
            if scene.label not in WAVEFORMS:
                raise unknown("scene", scene.label, list(WAVEFORMS))
            if scene.channel and scene.channel not in info.channels:
                raise unknown("channel", scene.channel, info.channels)
            if not 0 <= scene.start_s <= scene.end_s - _SHORTEST_SCENE_S:
                raise InputError(
                    f"{scene} must start at 0 or later, and last {_SHORTEST_SCENE_S} s or more."
                )
            if seconds is None and scene.end_s > _LAP_S:
                raise InputError(f"{scene} must end by {_LAP_S:g} s, when the scenes start again.")
        self._script = _SimulatedFile(info, seconds, self.labels, seed)
        self._is_endless = seconds is None
        super().__init__(self._script)

    def chunks(self, size: int | None = None) -> Iterator[Chunk]:
        """Yield the samples from the start, in chunks.

        Parameters
        ----------
        size
            As for `Recording.chunks`.
        """
        if not (self._is_endless and isinstance(size, int) and size > 0):
            yield from super().chunks(size)
            return
        # A second at a time: making a minute at once would hold up a live stream.
        step = size * math.ceil(self.info.rate_hz / size)
        for first in range(0, self._pieces[0].length, step):
            block = self._block(0, first, first + step)
            yield from (Chunk(block[row : row + size], first + row) for row in range(0, step, size))


def _random_scenes(seconds: float, seed: int) -> Iterator[Label]:
    rng = np.random.default_rng([seed, 0])
    at_s = FIRST_DISCHARGE_S
    while True:
        other = str(rng.choice(list(_BETWEEN_DISCHARGES)))
        lengths = {
            "swd": float(np.clip(rng.lognormal(np.log(7), 0.5), 2, 35)),
            other: rng.uniform(*_BETWEEN_DISCHARGES[other]),
        }
        for name, length_s in lengths.items():
            if at_s + _SHORTEST_SCENE_S * 2 > seconds:
                return
            yield Label(round(at_s, 3), round(at_s + length_s, 3), name)
            at_s += length_s + rng.uniform(3, 8)


class _SimulatedFile(StoredFile):
    """Makes each second from a seed of its own, so that any stretch can be read in any order."""

    format = "simulation"

    def __init__(
        self, info: StreamInfo, seconds: float | None, scenes: Sequence[Label], seed: int
    ) -> None:
        super().__init__()
        self._rate_hz = rate_hz = info.rate_hz
        self._seed = seed
        n_samples = max(1, round((seconds or _ENDLESS_S) * rate_hz))
        self._lap = n_samples if seconds else round(_LAP_S * rate_hz)
        self.add(unbroken(rate_hz, n_samples, self._read), info.channels, info.units)
        self._scenes = scenes
        self._bounds = np.round(
            np.reshape([(s.start_s, s.end_s) for s in scenes], (-1, 2)) * rate_hz
        )
        self._gains = np.linspace(1.0, 0.6, len(info.channels))
        self._waves: dict[int, Floats] = {}
        self._block = round(rate_hz)
        self._noises: dict[int, Floats] = {}

    def scenes_between(self, start: int, stop: int) -> dict[int, Label]:
        """Return the scenes that play between two samples, by their number from the first."""
        found = {}
        for lap in range(start // self._lap, (stop - 1) // self._lap + 1):
            shift = lap * self._lap
            playing = (self._bounds[:, 0] < stop - shift) & (self._bounds[:, 1] > start - shift)
            for index in np.flatnonzero(playing).tolist():
                scene, shift_s = self._scenes[index], shift / self._rate_hz
                found[lap * len(self._scenes) + index] = replace(
                    scene, start_s=scene.start_s + shift_s, end_s=scene.end_s + shift_s
                )
        return found

    def _read(self, columns: Sequence[int], start: int, stop: int) -> Floats:
        blocks = range(start // self._block, -(-stop // self._block))
        self._noises = {b: self._noises[b] if b in self._noises else self._noise(b) for b in blocks}
        skipped = blocks[0] * self._block
        samples = np.concatenate(
            [
                noise[max(0, start - skipped - i * self._block) : stop - skipped - i * self._block]
                for i, noise in enumerate(self._noises.values())
            ]
        )
        playing = self.scenes_between(start, stop)
        self._waves = {i: self._waves[i] if i in self._waves else self._wave(i) for i in playing}
        for number, wave in self._waves.items():
            lap, index = divmod(number, len(self._scenes))
            first = int(self._bounds[index, 0]) + lap * self._lap
            low, high = max(start, first), min(stop, first + len(wave))
            samples[low - start : high - start] += np.outer(
                wave[low - first : high - first], self._gains_of(self._scenes[index])
            )
        return samples[:, columns]

    def _gains_of(self, scene: Label) -> Floats:
        if not scene.channel:
            return self._gains
        return np.array([channel.name == scene.channel for channel in self.channels], np.float64)

    def _wave(self, number: int) -> Floats:
        index = number % len(self._scenes)
        first, end = self._bounds[index]
        rng = np.random.default_rng([self._seed, 1, number])
        return WAVEFORMS[self._scenes[index].label](np.arange(end - first) / self._rate_hz, rng)

    def _noise(self, block: int) -> Floats:
        """Noise that falls off above a few hertz, as EEG does.

        The filter forgets within a fraction of a block, so running it over the end of the block
        before makes the join seamless.
        """
        lead_in = self._block // 2
        white = [
            np.random.default_rng([self._seed, 2, b]).standard_normal(
                (self._block, len(self._gains))
            )
            for b in (block, block + 1)
        ]
        pole = math.exp(-2 * math.pi * _BACKGROUND_CORNER_HZ / self._rate_hz)
        gain = _BACKGROUND_UV * math.sqrt(1 - pole**2)
        joined = np.concatenate([white[0][-lead_in:], white[1]])
        return np.asarray(signal.lfilter([gain], [1, -pole], joined, axis=0)[lead_in:])
