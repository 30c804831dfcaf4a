"""The causal form of `ridge`."""

from typing import Any, ClassVar

import numpy as np

from online.detectors.protocol import Call, Learned
from online.detectors.published.blocks import Marks, filter_block
from online.detectors.published.causal import CausalForm
from online.detectors.published.ridge import wavelets
from online.detectors.published.ridge.discharges import Discharges
from online.detectors.published.ridge.features import describe
from online.detectors.published.ridge.rule import RidgeRule, mark_ridge
from online.detectors.published.rules import Rule
from online.filters import band_pass, new_filter, peak_delay
from online.frontend import FrontEnd
from online.jit import Flags, Floats, Ints, kernel
from online.settings import Settings
from stream.ring import RingBuffer

_POINT_RATE_HZ = 100.0
_CYCLES = 2.0
"""The wavelets end where they have fallen to 2%. The slowest then delays the ridge by 1 s."""
_UPDATE_S = 10.0
_DESCRIBED_S = 120.0


class RidgeDetector(CausalForm):
    """The threshold is that of the last ten minutes, renewed every ten seconds."""

    LEARNS: ClassVar[tuple[str, ...]] = ("threshold",)

    def __init__(self, settings: Settings, front: FrontEnd, learned: Learned | None) -> None:
        super().__init__(front, full_rate=False, update_s=_UPDATE_S)
        self._settings = settings.ridge
        by_network = settings.ridge.classify_by == "network"
        self._discharges = Discharges(settings, front, causal=True) if by_network else None
        self._stride = round(self._rate_hz / _POINT_RATE_HZ)
        rate_hz = self._rate_hz / self._stride
        self._sections = band_pass(*wavelets.BAND_HZ, wavelets.BAND_ORDER, self._rate_hz)
        taps = [wavelets.morlet(hz, rate_hz, _CYCLES) for hz in wavelets.FREQUENCIES_HZ]
        self._reaches = np.array([len(each) // 2 for each in taps])
        self._delay = int(self._reaches.max())
        self._taps = np.zeros((len(taps), 2, 2 * self._delay + 1))
        for row, each in zip(self._taps, taps, strict=True):
            row[:, : len(each)] = each.real, each.imag
        self._threshold = np.full(self._width, np.inf) if learned is None else learned["threshold"]
        self._epoch = round(wavelets.EPOCH_S * rate_hz)
        self._power = RingBuffer(self._epoch, self._width, np.float32)
        self._start(
            self._stride, self._delay * self._stride + peak_delay(self._sections, self._rate_hz)
        )
        wavelets.busiest_level(np.arange(2.0))

    def process(self, first_frame: int, end_frame: int) -> list[Call]:
        if self._discharges:
            self._discharges.process(first_frame, end_frame)
        return super().process(first_frame, end_frame)

    def finish(self, sample: int, reason: str) -> list[Call]:
        if self._discharges:
            self._discharges.finish(sample)
        return super().finish(sample, reason)

    def learned(self) -> Learned:
        return {"threshold": self._threshold}

    def ready(self) -> Flags:
        return np.asarray(np.isfinite(self._threshold))

    def _reset(self) -> None:
        self._filter = new_filter(self._sections, self._width)
        self._tail = np.zeros((2 * self._delay, self._width))
        self._state = np.zeros((2, self._width))
        kept = self._clock.points(_DESCRIBED_S + 3 * _UPDATE_S + self._settings.merge_s)
        self._wave, self._hz = (RingBuffer(kept, self._width, np.float32) for _ in range(2))

    def _mark(self, values: Floats, usable: Flags) -> Marks:
        filter_block(self._filter, values)
        taken = slice((self._stride - 1 - self._rows) % self._stride, None, self._stride)
        padded = np.concatenate([self._tail, values[taken] * usable[taken]])
        count = len(padded) - len(self._tail)
        self._tail = padded[count:]
        power, best = np.zeros((count, self._width)), np.zeros((count, self._width), np.int64)
        _ridge(padded, self._taps, self._reaches, power, best)
        self._wave.write(padded[self._delay : self._delay + count])
        self._hz.write(wavelets.FREQUENCIES_HZ[best])
        self._power.write(power)
        if count:
            self._evidence = power[-1] / self._threshold
        return mark_ridge(power, self._threshold, self._state)

    def _update(self) -> None:
        recent = self._power.read(max(0, self._power.written - self._epoch), self._power.written)
        if len(recent):
            self._threshold = np.array([wavelets.busiest_level(column) for column in recent.T])

    def _new_rule(self, channel: int) -> Rule:
        def described(start: int, end: int) -> tuple[str, dict[str, Any]]:
            span_s = self._clock.time_of(start), self._clock.time_of(end)
            found = self._discharges.within(channel, *span_s) if self._discharges else None
            start = max(start, end - self._clock.points(_DESCRIBED_S))
            before = self._power.written - self._wave.written
            wave, hz = (ring.read(start, end, channel) for ring in (self._wave, self._hz))
            power = self._power.read(before + start, before + end, channel)
            return describe(wave, power, hz, self._clock.rate_hz, self._settings, found)

        return RidgeRule(self._clock, channel, self._settings, described)


@kernel
def _ridge(padded: Floats, taps: Floats, reaches: Ints, power: Floats, best: Ints) -> None:
    delay = (len(padded) - len(power)) // 2
    for row in range(len(power)):
        for c in range(power.shape[1]):
            for f in range(len(taps)):
                first = row + delay - reaches[f]
                real = imaginary = 0.0
                for k in range(2 * reaches[f] + 1):
                    real += taps[f, 0, k] * padded[first + k, c]
                    imaginary += taps[f, 1, k] * padded[first + k, c]
                if real**2 + imaginary**2 > power[row, c]:
                    power[row, c], best[row, c] = real**2 + imaginary**2, f
