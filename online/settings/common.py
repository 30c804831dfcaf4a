"""The settings that all detectors share."""

from dataclasses import dataclass
from typing import Annotated, Any, TypeVar

from msgspec import Meta

from online.settings.validation import ValidatedSettings
from stream.errors import InputError

LEAST_BASELINE_S = 10.0

Seconds = Annotated[float, Meta(ge=0, le=1e9)]
Table = TypeVar("Table", bound=ValidatedSettings)


@dataclass(frozen=True, kw_only=True)
class CommonSettings(ValidatedSettings):
    """The base of `Settings`, which describes each of them and adds a table per detector."""

    channels: Annotated[tuple[str | int, ...], Meta(min_length=1)] | None = None
    per_channel: bool = False
    subject: Annotated[str, Meta(min_length=1)] = "animal"
    mains_hz: tuple[Annotated[float, Meta(ge=45, le=65)], ...] = (50.0, 60.0)
    detectors: Annotated[tuple[str, ...], Meta(min_length=1)] = ("swd",)
    baseline: tuple[Seconds, Seconds] | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "detectors", tuple(dict.fromkeys(self.detectors)))
        if self.baseline and self.baseline[1] - self.baseline[0] < LEAST_BASELINE_S:
            raise InputError(
                f"The baseline from {self.baseline[0]:g} to {self.baseline[1]:g} s is too short. "
                f"Give {LEAST_BASELINE_S:g} s or more."
            )

    def table(self, kind: type[Table]) -> Table:
        """Return a detector's own settings.

        Parameters
        ----------
        kind
            Their class. If no such settings were given, its defaults are returned.
        """
        tables: list[Any] = [*vars(self).values(), *vars(self).get("plugins", {}).values()]
        return next((table for table in tables if isinstance(table, kind)), None) or kind()
