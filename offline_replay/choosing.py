"""Which of a file's channels can be read together, and which are read by default."""

from collections import Counter
from collections.abc import Sequence

from offline_replay.stored import Piece, StoredChannel, Track
from stream.channels import ChannelChoice, distinct_names, find_channels, is_auxiliary
from stream.errors import InputError, listing
from stream.text import matching
from stream.units import microvolts_per

_SLACK = 1.5
"""Samples. Channels that take turns at one converter start and end up to one apart."""
_RAGGED_S = 30.0


def in_step(one: Track, other: Track) -> bool:
    """Tell whether two tracks have the same rate and the same stretches."""
    if one is other:
        return True
    if one.rate_hz != other.rate_hz or len(one.pieces) != len(other.pieces):
        return False
    return all(
        abs(a.start_s - b.start_s) * one.rate_hz < _SLACK
        and abs(a.length - b.length) < _SLACK + (a is one.pieces[-1]) * _ragged(a, b, one.rate_hz)
        for a, b in zip(one.pieces, other.pieces, strict=True)
    )


def _ragged(one: Piece, other: Piece, rate_hz: float) -> float:
    """Return by how many samples two channels may end apart, as a crash leaves them."""
    return min(_RAGGED_S * rate_hz, 0.25 * max(one.length, other.length))


def chosen_columns(
    channels: Sequence[StoredChannel], wanted: ChannelChoice
) -> tuple[list[int], list[str]]:
    """Return the columns that are chosen, and their names. One chosen by an alias takes that."""
    names = list(distinct_names([channel.name for channel in channels]))
    for choice in [wanted] if isinstance(wanted, str | int) else wanted:
        if isinstance(choice, str) and not choice.isdecimal() and not matching(choice, names):
            meant = [c for c, own in enumerate(channels) if matching(choice, set(own.aliases))]
            if len(meant) == 1:
                names[meant[0]] = choice.strip()
    columns = find_channels(wanted, names)
    return columns, [names[column] for column in columns]


def default_columns(channels: Sequence[StoredChannel]) -> list[int]:
    """Return all channels or, where rates differ, the voltage channels of the commonest rate."""
    columns = [c for c, channel in enumerate(channels) if not channel.spare]
    columns = columns or list(range(len(channels)))
    if all(in_step(channels[c].track, channels[columns[0]].track) for c in columns):
        return columns
    columns = [c for c in columns if microvolts_per(channels[c].unit)] or columns
    voters = [c for c in columns if not is_auxiliary(channels[c].name)] or columns
    votes = Counter(channels[c].rate_hz for c in voters)
    rate_hz = max(votes, key=lambda rate: (votes[rate], rate))
    tracks = Counter(channels[c].track for c in voters if channels[c].rate_hz == rate_hz)
    main = max(tracks, key=lambda track: tracks[track] * track.length)
    return [c for c in columns if in_step(channels[c].track, main)]


def check_in_step(chosen: Sequence[StoredChannel], names: Sequence[str]) -> None:
    """Refuse channels that cannot share one array."""
    if any(channel.rate_hz != chosen[0].rate_hz for channel in chosen):
        rates = [f"{name} ({c.rate_hz:g} Hz)" for name, c in zip(names, chosen, strict=True)]
        raise InputError(f"The rates differ: {listing(rates)}. Choose channels of one rate.")
    for name, channel in zip(names, chosen, strict=True):
        if not in_step(channel.track, chosen[0].track):
            raise InputError(
                f"{names[0]} and {name} were not recorded over the same stretches of time. "
                "Choose channels that were."
            )
