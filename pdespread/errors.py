"""The errors that pdespread raises, and helpers that word them."""

from __future__ import annotations

import difflib
import importlib
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from types import ModuleType
from typing import Any


class InputError(ValueError):
    """The input is wrong. Commands exit with status 2."""


class StepTooLargeError(InputError):
    """A fixed time step is past the stability limit.

    Args:
        message: What was refused, and what to try.
        safe_step: The longest step that is stable. It is kept as an attribute.
    """

    def __init__(self, message: str, safe_step: float = 0.0) -> None:
        super().__init__(message)
        self.safe_step = safe_step


class MissingExtraError(InputError, ImportError):
    """An optional dependency is not installed."""


class ComputationError(RuntimeError):
    """A computation failed on valid input. Commands exit with status 1."""


class BlowUpError(ComputationError):
    """Time-stepping cannot go on, as when a solution blows up or its equations turn ill-posed.

    Args:
        message: The time, the place and the cause.
        time: The time of the last good state. It is kept as an attribute.
        state: That state, as fields. It is kept as an attribute.
    """

    def __init__(self, message: str, time: float = 0.0, state: Any = None) -> None:
        super().__init__(message)
        self.time = time
        self.state = state


class PdespreadWarning(UserWarning):
    """A result stands, but needs care."""


def suggest(name: str, options: Iterable[str]) -> str:
    """Return a sentence, with a leading space, that offers the nearest option or lists them."""
    known = sorted(options)
    by_lower_case = {option.lower(): option for option in known}
    close = difflib.get_close_matches(str(name).lower(), by_lower_case, n=1)
    if close:
        return f" Did you mean '{by_lower_case[close[0]]}'?"
    if not known:
        return ""
    return f" Known: {', '.join(known[:20])}{', ...' if len(known) > 20 else ''}."


def says_ill_posed(message: object) -> bool:
    """Whether an error holds those words themselves, and not as part of a file's name."""
    return bool(re.search(r"(?<![\w/\\-])ill-posed(?![\w/\\-]|\.\w)", str(message)))


@contextmanager
def naming(label: str) -> Iterator[None]:
    """Put a file name or a key before the message of an `InputError` raised inside."""
    try:
        yield
    except InputError as error:
        if label and not str(error).startswith((f"{label}:", f"{label}.")):
            error.args = (f"{label}: {error}",)
        raise


def require(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise MissingExtraError(
            f"This needs the '{extra}' extra ({module}: {error}). "
            f'In the pdespread folder, run: pip install ".[{extra}]"'
        ) from error
