"""The scenario's keys for a user's controller: its parameters, its law's timing and the preview."""

import math
import re
from collections.abc import Iterable
from typing import Annotated, Any

from pydantic import BeforeValidator

from rotorloop.scenario.fields import MAX_MAGNITUDE, Duration, Section, key

MAX_PARAMETERS = 200
MAX_PARAMETER_LENGTH = 256  # numbers in one list
MAX_PREVIEW_ROWS = 201
_NAME = re.compile(r"[A-Za-z_][A-Za-z0-9_]{0,63}")


def is_parameter_name(name: object) -> bool:
    return isinstance(name, str) and bool(_NAME.fullmatch(name))


def is_parameter_value(value: object) -> bool:
    """True for a number, or a list of numbers, that a parameter can hold."""
    if isinstance(value, list | tuple):
        return 0 < len(value) <= MAX_PARAMETER_LENGTH and _are_numbers(value)
    return _are_numbers([value])


def _are_numbers(values: Iterable[object]) -> bool:
    return all(
        isinstance(x, int | float) and not isinstance(x, bool) and abs(x) <= MAX_MAGNITUDE
        for x in values
    )


def _check_parameters(table: Any) -> Any:
    if not isinstance(table, dict):
        raise ValueError("must be a table of names, each with a number or a list of numbers")
    if len(table) > MAX_PARAMETERS:
        raise ValueError(f"has {len(table):,} names, and the limit is {MAX_PARAMETERS}")
    for name, value in table.items():
        if not is_parameter_name(name):
            raise ValueError(
                f"{name!r:.80} cannot name a parameter; use letters, digits and underscores"
            )
        if not is_parameter_value(value):
            raise ValueError(
                f"{name} must be a number or a list of up to {MAX_PARAMETER_LENGTH} numbers, each "
                f"at most {MAX_MAGNITUDE:g} in size"
            )
    return {name: list(v) if isinstance(v, tuple) else v for name, v in table.items()}


# Whole numbers stay whole, since a controller may count with them.
ParameterTable = Annotated[dict[str, Any], BeforeValidator(_check_parameters)]


class PreviewConfig(Section):
    """The `[controller.preview]` table."""

    horizon: Duration = key("s; how far ahead a user's controller sees the setpoint", le=60.0)
    step: Duration = key("s; time between two rows of the preview; a whole number of control ticks")

    @property
    def row_count(self) -> int:
        """The number of rows, from the present up to the horizon."""
        return math.floor(min(self.horizon / self.step, MAX_MAGNITUDE) + 1e-6) + 1
