"""What rotorloop says about input that it cannot use, or uses only in part."""

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """Bad input. The message is one sentence: where, what, and what to do."""


class InputWarning(UserWarning):
    """Input that is flown, but perhaps not as its author meant."""


def suggest(word: str, choices: Iterable[str]) -> str:
    """The way out for an unknown `word`: the nearest choice, or else all of them."""
    known = list(choices)
    if nearest := difflib.get_close_matches(word.lower(), known, n=1):
        return f"did you mean {nearest[0]}?"
    return f"choose from {', '.join(known)}"
