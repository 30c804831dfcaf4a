"""The focus map of `line-length`: each electrode's fold change, at its place."""

from collections.abc import Mapping, Sequence
from typing import Any

from offline_replay.figures import new_figure, plain
from offline_replay.parsing.tables import has_columns, read_table
from stream.errors import InputError, listing, notice, tell_unused
from stream.text import StrPath, name_key

Positions = Mapping[str, tuple[float, float]]


def read_positions(path: StrPath) -> dict[str, tuple[float, float]]:
    """Read the positions of the electrodes, for `focus_map`.

    Parameters
    ----------
    path
        A table with the columns `channel`, `x` and `y`, and one row for each channel.

    Returns
    -------
    dict
        The x and y of each channel, by name.
    """
    table = read_table(path, has_columns("channel", "x", "y"), "channel,x,y")
    channel, x, y = map(table.names.index, ("channel", "x", "y"))
    numbers = table.numbers([x, y])
    positions = {
        row.cells[channel]: (table.number(row, x, numbers), table.number(row, y, numbers))
        for row in table.rows
    }
    if len(set(map(name_key, positions))) < len(table.rows):
        raise InputError(f"{path} lists a channel twice. Give each one row.")
    return positions


def focus_map(channels: Sequence[Mapping[str, Any]], positions: Positions) -> Any:
    """Draw each electrode at its position, coloured by its event rate over its baseline rate.

    Parameters
    ----------
    channels
        The `details["channels"]` of the `verdict` event that `ExactEngine` gives for line-length.
        The run must have a baseline.
    positions
        The x and y of each channel, by name. A channel without one is left out, with a notice.

    Returns
    -------
    matplotlib.figure.Figure
        The map. A ring marks the largest rise.
    """
    by_name = {name_key(name): place for name, place in positions.items()}
    placed = [row for row in channels if name_key(row["channel"]) in by_name]
    if not placed or "fold_change" not in placed[0]:
        raise InputError(
            "A focus map needs a baseline, and positions under the channels' own names."
        )
    if unplaced := [row["channel"] for row in channels if row not in placed]:
        notice(f"Not on the focus map, as they have no position: {listing(unplaced)}.")
    known = {name_key(row["channel"]) for row in channels}
    unknown = (
        f"of {name}, which is not searched" for name in positions if name_key(name) not in known
    )
    tell_unused(dict.fromkeys(unknown, 1), "positions")
    figure = new_figure(7, 6.5)
    axes = figure.subplots()
    places = [by_name[name_key(row["channel"])] for row in placed]
    folds = [row["fold_change"] for row in placed]
    dots = axes.scatter(*zip(*places, strict=True), c=folds, s=520, cmap="viridis", vmin=0)
    for row, place in zip(placed, places, strict=True):
        below = {"xytext": (0, -21), "textcoords": "offset points", "ha": "center", "fontsize": 7}
        axes.annotate(plain(row["channel"]), place, **below)
    top = folds.index(max(folds))
    axes.scatter(*places[top], s=900, facecolors="none", edgecolors="black", linewidths=2)
    figure.colorbar(dots, label="Event rate over baseline rate")
    axes.set(title=f"Largest rise: {plain(placed[top]['channel'])}", xlabel="x", ylabel="y")
    axes.margins(0.12)
    axes.set_aspect("equal", "datalim")
    return figure
