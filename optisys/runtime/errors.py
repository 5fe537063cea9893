"""The errors and warnings that optisys raises."""

import difflib
import numbers
from collections.abc import Iterable
from typing import Any


class OptisysError(Exception):
    """The base of every error that bad input causes. Its message gives the cause and the fix."""


class ArgumentError(OptisysError, ValueError):
    """A bad value. `argument` names the argument that held it, where that is known."""

    def __init__(self, message: str, argument: str | None = None) -> None:
        super().__init__(message)
        self.argument = argument


class SamplingError(OptisysError):
    """A geometry that a method cannot serve."""


class SystemFileError(OptisysError):
    """A system file, or a file that it names, which cannot be read."""


class ResourceError(OptisysError):
    """A job that is past a stated limit, or that needs more memory than is free."""


class NumericalError(OptisysError):
    """A computation that gave NaN, or did not converge."""


class SamplingWarning(UserWarning):
    """A result that may be wrong because a grid is too coarse or too small."""


def suggest(word: object, known: Iterable[str]) -> str:
    """Return a sentence that offers the nearest known name, or else lists them."""
    names = list(known)
    nearest = difflib.get_close_matches(str(word).lower(), names, n=1)
    nearest = nearest or [name for name in names if len(str(word)) > 2 and name.startswith(str(word).lower())]
    if nearest:
        return f"Did you mean '{nearest[0]}'?"
    if not names:
        return "There are none to choose from."
    return f"Choose from: {', '.join(names[:40])}{', ...' if len(names) > 40 else ''}."


def suggest_key(key: str, known: Iterable[str]) -> str:
    """Suggest a key. One that starts with a digit is the rest of a number such as 2,5 between braces."""
    return "Write the decimal mark as a point." if key[:1].isdigit() else suggest(key, known)


def brief(value: Any) -> str:
    """Describe a value in a few words, for an error message."""
    if hasattr(value, "shape") and hasattr(value, "dtype") and not isinstance(value, numbers.Number):
        return f"a {str(value.dtype).removeprefix('torch.')} array of shape {tuple(value.shape)}"
    text = repr(value)
    return text if len(text) <= 60 else text[:57] + "..."
