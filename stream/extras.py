"""Importing a library that comes with an extra."""

import importlib.util
from contextlib import suppress
from typing import Any

from stream.errors import InputError, notice


def _remedy(extra: str) -> str:
    return (
        f"Repeat your install command with [{extra}] or [all]. "
        f'In the folder of the source code, that is: pip install ".[{extra}]"'
    )


def require(module: str, extra: str, purpose: str, *, load: bool = True) -> Any:
    """Return a module, or say how to install it. Without `load`, only look for it."""
    with suppress(ImportError):
        if found := importlib.import_module(module) if load else importlib.util.find_spec(module):
            return found
    raise InputError(
        f"{purpose} needs {module.partition('.')[0]}, of the extra spikewave[{extra}]. "
        + _remedy(extra)
    )


def has_extra(module: str, extra: str, loss: str) -> bool:
    """Tell whether a module is there. If not, say what is lost, and how to install it.

    Parameters
    ----------
    module
        Such as "matplotlib".
    extra
        The extra of spikewave that brings it, such as "plot".
    loss
        What is not done without it, such as "No curve is drawn".
    """
    if importlib.util.find_spec(module):
        return True
    notice(f"{loss}. {_remedy(extra)}")
    return False
