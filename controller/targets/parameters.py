"""Checks the names in `[controller.parameters]` against those that a controller takes."""

import difflib
from collections.abc import Collection, Iterable, Mapping
from typing import Any, NamedTuple

from rotorloop.scenario.errors import InputError

PARAMETERS = "controller.parameters"


class StartRefused(InputError):
    """A controller that has been started turns out not to fit the scenario."""


class ParameterError(StartRefused):
    """A controller is given a parameter that it does not take, or lacks one that it needs."""


class Accepted(NamedTuple):
    """The parameters that a controller takes."""

    defaults: Mapping[str, Any]  # by name; None if a parameter has no default that is numbers
    required: Collection[str] = ()
    takes_any: bool = False
    advice: str = ""  # how to add one

    def check(self, label: str, given: Collection[str]) -> None:
        """Raise `ParameterError` unless the controller `label` can start with the names `given`."""
        if not self.takes_any:
            check_names(label, given, self.defaults, self.advice)
        if missing := [name for name in self.required if name not in given]:
            raise ParameterError(
                f"{label} has no default for {', '.join(missing)}; set "
                f"{PARAMETERS}.{missing[0]}. Its parameters are {', '.join(self.defaults)}"
            )


def check_names(label: str, given: Iterable[str], known: Collection[str], advice: str = "") -> None:
    """Raise `ParameterError` for the first name in `given` that the controller does not take."""
    for name in given:
        if name not in known:
            message = f"{PARAMETERS}.{name}: {label} has no such parameter; "
            message += f"it takes {', '.join(known) or 'none'}"
            if nearest := difflib.get_close_matches(name, known, n=1):
                message += f"; did you mean {nearest[0]}?"
            elif advice and not known:
                message += f"; {advice}"
            raise ParameterError(message)
