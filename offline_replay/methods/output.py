"""Writing what the offline forms found into a folder."""

from collections.abc import Iterable, Sequence
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path

from offline_replay.figures import file_name, save_figure
from offline_replay.methods.engine import ExactEngine
from offline_replay.methods.focus import Positions, focus_map
from offline_replay.result_folder import ResultFolder, result_folder, starts_with
from offline_replay.tables import write_csv
from online.events import Event, StatusEvent
from stream.text import StrPath

_NOT_OF_EPISODES = ("schema", "seq", "type", "decided_s")


def findings_folder(
    out: StrPath, inputs: Iterable[StrPath | None] = ()
) -> AbstractContextManager[ResultFolder]:
    """Check and hold a folder during a `with` block, before the work. Give it to `write_findings`.

    Parameters
    ----------
    out
        The folder.
    inputs
        As for `check_output`.
    """
    is_ours = starts_with(Path(out, "episodes.csv"), "id,detector,kind,subject,channel,start_s")
    names = ("episodes.csv", "channels.csv", "focus.png")
    return result_folder(out, "findings", names, inputs, is_ours=is_ours)


def write_findings(
    out: StrPath | ResultFolder,
    events: Sequence[Event],
    engine: ExactEngine,
    positions: Positions | None = None,
) -> None:
    """Write what an `ExactEngine` has found into a folder.

    The folder gets `episodes.csv` and the methods' pictures. Line-length adds `channels.csv`.

    Parameters
    ----------
    out
        The folder, or what `findings_folder` gave. Only earlier findings in it are replaced.
    events
        The engine's events.
    engine
        The engine, after `finish`.
    positions
        The x and y of each channel, by name. With them, line-length also adds its focus map,
        `focus.png`. By default there is no map.
    """
    with nullcontext(out) if isinstance(out, ResultFolder) else findings_folder(out) as folder:
        _write(folder.new, events, engine, positions)
        folder.publish()


def _write(
    folder: Path, events: Sequence[Event], engine: ExactEngine, positions: Positions | None
) -> None:
    rows = [event.to_dict().items() for event in events if event.type == "offset"]
    kept = [{k: v for k, v in row if v is not None and k not in _NOT_OF_EPISODES} for row in rows]
    write_csv(folder / "episodes.csv", kept)
    for event in events:
        if isinstance(event, StatusEvent) and event.state == "verdict" and event.details:
            write_csv(folder / "channels.csv", event.details["channels"])
            if positions:
                save_figure(focus_map(event.details["channels"], positions), folder / "focus.png")
    for name, draw in engine.pictures.items():
        save_figure(draw(), folder / f"{file_name(name)}.png")
