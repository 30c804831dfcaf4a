"""Naming and choosing channels."""

import re
from collections.abc import Sequence
from numbers import Integral

from stream.errors import InputError, listing, notice, unknown
from stream.info import StreamInfo
from stream.text import matching
from stream.units import MICROVOLTS

ChannelChoice = Sequence[str | int]

_BRAIN = re.compile(r"eeg|ecog|lfp", re.IGNORECASE)
_OTHER_SIGNAL = re.compile(r"emg|ecg|ekg|eog", re.IGNORECASE)
_OTHER_WORD = re.compile(
    r"status|trig(ger)?s?|ttl|sti|stim(ulus|ulation)?|sync|marker?s?|events?|annotations?"
    r"|resp(iration)?|temp(erature)?|activity|acc(el(erometer)?)?[xyz]?|gyro[xyz]?|aux"
    r"|dig(ital)?(in|out)?|din|dout|battery|spo|sao|pulse|pleth|muscle|counter|time(stamp)?s?"
    r"|strength|piezo|laser|led|evt|mkr|marks?|onsets?|stims|keyboard|stages?|scores?|epocs?",
    re.IGNORECASE,
)
_BOARD_INPUT = re.compile(r"(?<![a-z])(adc|analog[-_ ]?in)[-_ ]?\d*$", re.IGNORECASE)
_WORD = re.compile(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])")


def distinct_names(labels: Sequence[str]) -> tuple[str, ...]:
    """Name unnamed channels by their number, and add the number to repeated names."""
    names: dict[str, None] = {}
    for number, label in enumerate(labels, start=1):
        name = label.strip() or str(number)
        while name in names:
            name = f"{name}#{number}"
        names[name] = None
    return tuple(names)


def find_channels(wanted: ChannelChoice, names: Sequence[str]) -> list[int]:
    """Return the columns of channels given by name, or by number from 1.

    Text is a name if one matches, in any letter case, and only otherwise a number.
    """
    choices = [wanted] if isinstance(wanted, str | int) else list(wanted)
    if not choices:
        raise InputError(f"No channel was chosen. Choose from: {listing(names)}.")
    return list(dict.fromkeys(_find_channel(choice, names) for choice in choices))


def _find_channel(choice: object, names: Sequence[str]) -> int:
    text = str(choice).strip()
    if not isinstance(choice, Integral) and (name := matching(text, names)) is not None:
        return names.index(name)
    if not re.fullmatch(r"-?\d{1,9}", text):
        raise unknown("channel", text, names)
    if not 1 <= int(text) <= len(names):
        raise InputError(
            f"There is no channel {text}. Give a number from 1 to {len(names)}, "
            f"or a name: {listing(names)}."
        )
    return int(text) - 1


def is_auxiliary(name: str) -> bool:
    """Tell whether a channel's name says that it holds no brain signal."""
    if _BRAIN.search(name):
        # Some exporters put "EEG" before every label, as in "EEG EMG1".
        return bool(re.match(r"eeg\s+(emg|ecg|ekg|eog)", name, re.IGNORECASE))
    return bool(_OTHER_SIGNAL.search(name)) or any(map(_OTHER_WORD.fullmatch, _WORD.findall(name)))


def searched_channels(info: StreamInfo, wanted: ChannelChoice | None) -> list[int]:
    """Return the columns to search: those wanted, or else all that may hold a brain signal."""
    if wanted is not None:
        return find_channels(wanted, info.channels)
    has_voltage = MICROVOLTS in info.units
    skipped = [
        name
        for name, unit in zip(info.channels, info.units, strict=True)
        if not info.channels_chosen
        and (is_auxiliary(name) or (has_voltage and unit not in (MICROVOLTS, "")))
    ]
    # Beside a headstage, a board's own inputs mostly carry copies of stimuli. Alone, they are EEG.
    others = [name for name in info.channels if name not in skipped and not info.channels_chosen]
    inputs = [name for name in others if _BOARD_INPUT.search(name) and not _BRAIN.search(name)]
    skipped += inputs if len(inputs) < len(others) else []
    if len(skipped) == len(info.channels):
        raise InputError(
            f"No channel looks like EEG: {listing(skipped)}. Name the ones to search with "
            "--channels, or with the `channels` setting."
        )
    if skipped:
        notice(
            f"Not searched for discharges, as not EEG: {listing(skipped)}. "
            "Choose with --channels to change that."
        )
    return [index for index, name in enumerate(info.channels) if name not in skipped]
