"""A folder of results: they replace those of an earlier run all at once, and nothing else."""

import hashlib
import json
import shutil
import tempfile
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from stream.errors import InputError, RunError, listing
from stream.locks import locked
from stream.output import check_output, make_folder, set_aside, write_failure, write_text
from stream.text import StrPath

_LIST = ".spikewave.json"
_STAGING = ".spikewave-new-"
_VERSION = 1


class ResultFolder:
    """Results are made under `new`. A hidden list has the checksum of each that was published."""

    def __init__(self, path: Path, new: Path, kind: str, trusted: Callable[[str], bool]) -> None:
        self.path, self.new, self._kind = path, new, kind
        self._listed: dict[str, str] | None = None
        with suppress(OSError, ValueError, KeyError, TypeError, RecursionError):
            self._listed = dict(json.loads((path / _LIST).read_bytes())["files"][kind])
        self._is_trusted = trusted if self._listed is None else lambda name: False
        """Tells the results in a folder from before there were such lists."""

    def is_foreign(self, name: str) -> bool:
        """Tell whether something else than our own result has a name."""
        is_listed = self._is_trusted(name) or name in (self._listed or ())
        return (self.path / name).exists() and not is_listed

    def publish(self) -> None:
        """Move the new results into place. If one cannot be, the earlier ones all stay."""
        made = sorted(path for path in self.new.rglob("*") if path.is_file())
        sums = {path.relative_to(self.new).as_posix(): _checksum(path) for path in made}
        moves: list[tuple[Path, Path]] = []
        target = self.path
        try:
            for number, name in enumerate(dict.fromkeys([*sums, *(self._listed or ())])):
                target = self.path / name
                if self._is_untouched(name):
                    moves.append((target, target.replace(self.new / f".old-{number}")))
                elif name in sums and target.exists():
                    moves.append((target, set_aside(target)))
                if name in sums:
                    target.parent.mkdir(exist_ok=True)
                    moves.append((self.new / name, (self.new / name).replace(target)))
            self._keep_list(sums)
        except BaseException as error:
            for origin, place in reversed(moves):
                with suppress(OSError):
                    place.replace(origin)
            raise write_failure(target, error) if isinstance(error, OSError) else error from None

    def _is_untouched(self, name: str) -> bool:
        path = self.path / name
        if ".." in Path(name).parts or Path(name).is_absolute() or not path.is_file():
            return False
        return self._is_trusted(name) or (self._listed or {}).get(name) == _checksum(path)

    def _keep_list(self, sums: dict[str, str]) -> None:
        others = {}
        with suppress(OSError, ValueError, KeyError, TypeError, RecursionError):
            others = dict(json.loads((self.path / _LIST).read_bytes())["files"])
        content = {"version": _VERSION, "files": others | {self._kind: sums}}
        write_text(self.path / _LIST, json.dumps(content, indent=1) + "\n")


def _checksum(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def starts_with(path: Path, heading: str) -> bool:
    """Tell whether a table has the heading that spikewave gives it."""
    with suppress(OSError), path.open("rb") as file:
        return file.read(len(heading)) == heading.encode()
    return False


@contextmanager
def result_folder(
    out: StrPath,
    kind: str,
    names: Collection[str],
    inputs: Iterable[StrPath | None] = (),
    *,
    is_ours: bool | Collection[str] = False,
) -> Iterator[ResultFolder]:
    """Check and lock a folder for the results of one kind of command, some of which have `names`.

    `is_ours` says that it holds such results, or those of some names, also if it has no list.
    """
    with ExitStack() as stack:
        path, inputs = Path(out), list(inputs)
        with suppress(OSError):
            if not path.exists():
                stack.callback(_remove_if_empty, path)
        stack.enter_context(locked(make_folder(path), is_folder=True))
        for left_by_a_kill in path.glob(f"{_STAGING}*"):
            shutil.rmtree(left_by_a_kill, ignore_errors=True)
        new = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix=_STAGING, dir=path)))
        folder = ResultFolder(
            path, new, kind, lambda name: is_ours if isinstance(is_ours, bool) else name in is_ours
        )
        if taken := list(filter(folder.is_foreign, names)):
            raise InputError(f"{path} already holds {listing(taken)}. Choose another --out.")
        for name in (name for name in names if (path / name).parent.exists()):
            check_output(path / name, [Path(name).suffix], inputs)
        try:
            yield folder
        except RunError as error:
            raise RunError(str(error).replace(str(new), str(path))) from None


def _remove_if_empty(path: Path) -> None:
    with suppress(OSError):
        path.rmdir()
