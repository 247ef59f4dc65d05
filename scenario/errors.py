"""The error and the warning for bad input."""

import difflib
import warnings
from collections.abc import Iterable


class InputError(ValueError):
    """Bad input. The message is one sentence: where, what is wrong, and what to do."""


class InputWarning(UserWarning):
    """Input that can be used, but perhaps not in the way that its author meant."""


def warn(message: str) -> None:
    """Give an `InputWarning`."""
    warnings.warn(message, InputWarning, stacklevel=2)


def suggest(word: str, choices: Iterable[str]) -> str:
    """Return a hint for an unknown `word`: the closest of `choices`, or else all of them."""
    known = list(choices)
    if nearest := difflib.get_close_matches(word.lower(), known, n=1):
        return f"did you mean {nearest[0]}?"
    return f"choose from {', '.join(known)}"
