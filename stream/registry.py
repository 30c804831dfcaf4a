"""Finding sources, detectors and trigger devices by name, also those of other packages."""

import pkgutil
from collections.abc import Iterator, Mapping
from importlib.metadata import entry_points
from typing import TypeVar

from stream.errors import InputError

Kind = TypeVar("Kind")


class Registry(Mapping[str, type[Kind]]):
    """Classes by name. One given as "module:Class" is imported when it is first needed.

    The entry points of `group` add to them, but replace none.
    """

    def __init__(self, group: str, built_in: Mapping[str, str | type[Kind]]) -> None:
        self._group, self._built_in, self._known = group, set(built_in), dict(built_in)

    def add(self, name: str, kind: type[Kind]) -> None:
        """Add a class, or replace one that was added before."""
        if name in self._built_in or name != name.lower() or ":" in name or not name:
            raise InputError(f"{name!r} is taken, or is not a word in lower case. Choose another.")
        self._known[name] = kind

    def _all(self) -> dict[str, str | type[Kind]]:
        offered = {each.name: each.value for each in entry_points(group=self._group)}
        return self._known | {name: offered[name] for name in offered.keys() - self._known}

    def __getitem__(self, name: str) -> type[Kind]:
        # Looking through the installed packages is slow, so a known name does without.
        found = self._known.get(name) or self._all()[name]
        try:
            kind: type[Kind] = pkgutil.resolve_name(found) if isinstance(found, str) else found
        except (ImportError, AttributeError) as error:
            raise InputError(f"{name} did not load: {error}. Install its package again.") from error
        self._known[name] = kind
        return kind

    def __iter__(self) -> Iterator[str]:
        return iter(self._all())

    def __len__(self) -> int:
        return len(self._all())
