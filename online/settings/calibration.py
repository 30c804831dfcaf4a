"""An animal's baselines, kept in a small JSON file so that a later run needs no warm-up."""

import math
from collections.abc import Mapping, Sequence
from typing import Annotated

import msgspec
import numpy as np
from numpy.typing import NDArray

from online.settings.common import CommonSettings
from stream.errors import InputError, listing
from stream.output import check_output, write_text
from stream.text import StrPath, read_text

FORMAT = "spikewave-calibration"
VERSION = 2
"""Version 1 has the same layout, but its values for `swd` are always those of the rules."""
_RATE_TOLERANCE = 0.01

Learned = dict[str, NDArray[np.float64]]
"""What a detector knows of an animal: named values, one per channel."""


class ChannelCalibration(msgspec.Struct, frozen=True):
    """What was learned of one channel."""

    unit: str
    detectors: dict[str, dict[str, Annotated[float, msgspec.Meta(ge=0)]]]


class Calibration(msgspec.Struct, frozen=True, kw_only=True):
    """What the detectors learned of some channels. `Engine.calibration` makes one.

    Attributes
    ----------
    format
        Marks the file as a calibration. It is always "spikewave-calibration".
    version
        The version of the file format, which is 2. Files of version 1 are read too.
    working_rate_hz
        The rate at which the detectors worked, in hertz.
    mains_hz
        The frequencies of the mains hum that was rejected, in hertz.
    channels
        For each channel by name: its `unit`, and under `detectors` each detector's named values.
    """

    format: str = FORMAT
    version: int = VERSION
    working_rate_hz: float
    mains_hz: tuple[float, ...]
    channels: dict[str, ChannelCalibration]

    @classmethod
    def of(
        cls,
        working_rate_hz: float,
        channels: Sequence[str],
        units: Sequence[str],
        settings: CommonSettings,
        learned: Mapping[str, Learned],
    ) -> "Calibration":
        """Make a calibration from what each detector learned, regrouped by channel.

        Parameters
        ----------
        working_rate_hz
            The rate at which the detectors worked, in hertz.
        channels, units
            Each channel's name and unit.
        settings
            The settings in use. Only `mains_hz` is kept.
        learned
            For each detector by name, what `Detector.learned` returns.
        """
        by_channel = {
            name: ChannelCalibration(u, {}) for name, u in zip(channels, units, strict=True)
        }
        for c, channel in enumerate(by_channel.values()):
            for detector, values in learned.items():
                channel.detectors[detector] = {name: float(v[c]) for name, v in values.items()}
        return cls(working_rate_hz=working_rate_hz, mains_hz=settings.mains_hz, channels=by_channel)

    def save(self, path: StrPath) -> None:
        """Write the calibration as JSON.

        Parameters
        ----------
        path
            A .json file. An earlier calibration is replaced, and any other file refused.
        """
        check_output(path, [".json"], sign=self.format)
        write_text(path, msgspec.json.format(msgspec.json.encode(self)).decode() + "\n")

    def check_fit(
        self,
        working_rate_hz: float,
        channels: Sequence[str],
        units: Sequence[str],
        settings: CommonSettings,
    ) -> None:
        """Raise `InputError` for a stream on which these baselines would mean something else.

        Parameters
        ----------
        working_rate_hz
            The stream's working rate, in hertz. It must be within 1% of the calibration's.
        channels, units
            As for `check_channels`.
        settings
            The settings of the run. Their `mains_hz` must be the calibration's.
        """
        self.check_channels(channels, units)
        if not math.isclose(working_rate_hz, self.working_rate_hz, rel_tol=_RATE_TOLERANCE):
            raise misfit(
                f"it was made at another sampling rate, with a working rate of "
                f"{self.working_rate_hz:g} Hz, not {working_rate_hz:g} Hz"
            )
        if set(settings.mains_hz) != set(self.mains_hz):
            raise misfit(f"it was made with mains_hz = {list(self.mains_hz)}")

    def check_channels(self, channels: Sequence[str], units: Sequence[str]) -> None:
        """Raise `InputError` for channels that the calibration lacks, or has in another unit.

        Parameters
        ----------
        channels, units
            The name and unit of each channel to search.
        """
        if lacking := [name for name in channels if name not in self.channels]:
            raise misfit(f"it has {listing(list(self.channels))}, but not {listing(lacking)}")
        for name, unit in zip(channels, units, strict=True):
            if unit != self.channels[name].unit:
                raise misfit(f"it has {name} in {self.channels[name].unit!r}, not in {unit!r}")

    def learned(self, detector: str, names: Sequence[str], channels: Sequence[str]) -> Learned:
        """Return one detector's values, or raise `InputError` if the calibration lacks them.

        Parameters
        ----------
        detector
            The detector's name.
        names
            The values wanted, as in `Detector.LEARNS`.
        channels
            The names of the channels.

        Returns
        -------
        dict
            For each of `names`, an array with one value per channel, in the order of `channels`.
        """
        try:
            return {
                name: np.array([self.channels[c].detectors[detector][name] for c in channels])
                for name in names
            }
        except KeyError:
            raise misfit(f"it was not made for the detector {detector}") from None


def misfit(cause: str) -> InputError:
    """Refuse a calibration."""
    return InputError(
        f"The calibration does not fit this stream: {cause}. Calibrate again with the same "
        "channels and settings, or run without it."
    )


def load_calibration(path: StrPath) -> Calibration:
    """Read a calibration.

    Parameters
    ----------
    path
        A file that `spikewave calibrate` or `Calibration.save` wrote.
    """
    text = read_text(path)
    try:
        fields = msgspec.json.decode(text)
        if not isinstance(fields, dict) or fields.get("format") != FORMAT:
            raise ValueError(f"its format is not {FORMAT}")
        if fields.get("version") in (1, VERSION):
            return msgspec.convert(fields, Calibration)
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"{path} is not a calibration: {error}. Make one with `spikewave calibrate`."
        ) from None
    raise InputError(
        f"{path} has version {fields.get('version')!r}, but this spikewave reads up to "
        f"version {VERSION}. Upgrade spikewave, or calibrate again."
    )
