"""Frozen settings that check themselves once, on construction."""

import dataclasses
import functools
import typing
from collections.abc import Callable
from typing import Any, Self

import msgspec
import numpy as np

from stream.errors import InputError, unknown


class ValidatedSettings:
    """The base class of settings, which check their values when they are made.

    A subclass is a frozen dataclass with keyword-only fields. Each value must fit its annotation,
    including any limits given with `msgspec.Meta`. A wrong value or an unknown name raises
    `InputError`. For further checks, write `__post_init__`, and call this class's first.
    """

    def __new__(cls, *_: Any, **values: Any) -> Self:
        """Refuse a setting with an unknown name, and suggest the nearest one."""
        for name in values:
            if name not in _annotations(cls):
                raise unknown("setting", name, list(_annotations(cls)))
        return super().__new__(cls)

    def __post_init__(self) -> None:
        for name, annotation in _annotations(type(self)).items():
            value = getattr(self, name)
            if isinstance(value, np.generic | np.ndarray):
                value = value.tolist()
            if dataclasses.is_dataclass(annotation) and isinstance(value, dict):
                value = typing.cast(Any, annotation)(**value)
            try:
                object.__setattr__(self, name, msgspec.convert(value, annotation))
            except msgspec.ValidationError as error:
                is_choice = typing.get_origin(annotation) is typing.Literal
                choices = f"Choose from: {', '.join(map(str, typing.get_args(annotation)))}"
                remedy = choices if is_choice else _plain(str(error))
                raise InputError(f"The setting {name} cannot be {value!r}. {remedy}.") from None

    def _check_order(self, lower: str, upper: str) -> None:
        if getattr(self, lower) >= getattr(self, upper):
            raise InputError(
                f"The setting {lower} ({getattr(self, lower):g}) must be below "
                f"{upper} ({getattr(self, upper):g}). Change one of them."
            )


_annotations: Callable[[type], dict[str, Any]] = functools.cache(
    functools.partial(typing.get_type_hints, include_extras=True)
)


def _plain(message: str) -> str:
    """Put msgspec's complaint in the words of a settings file."""
    for term, words in {
        "`float`": "a number",
        "`int`": "a whole number",
        "`str`": "text",
        "`bool`": "true or false",
        "`float | array | null`": "a number or a list",
        "`int | null`": "a whole number",
        "`array`": "a list",
        "`array | null`": "a list",
        "`object`": "a table",
        "`int | str`": "a name or a whole number",
    }.items():
        message = message.replace(term, words)
    return message.partition(" - at ")[0]
