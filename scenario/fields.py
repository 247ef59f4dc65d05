"""The value types and the base class from which the scenario's sections are built."""

import functools
from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, Strict, model_validator
from pydantic.fields import FieldInfo

MAX_DURATION = 86_400.0  # s
MAX_RATE = 20_000  # Hz
MAX_MAGNITUDE = 1e9  # of any number; above it, squares and products overflow in float32


def _to_int_if_whole(value: Any) -> Any:
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _numbers(count: int, allow_scalar: bool = False) -> BeforeValidator:
    """Return a validator for a list of `count` numbers. With `allow_scalar`, one is repeated."""

    def check(value: Any) -> Any:
        if allow_scalar and isinstance(value, int | float):
            return (value,) * count
        if not isinstance(value, list | tuple) or len(value) != count:
            alternative = "one number or " if allow_scalar else ""
            raise ValueError(f"must be {alternative}a list of {count} numbers")
        return value

    return BeforeValidator(check)


Number = Annotated[float, Strict(), Field(ge=-MAX_MAGNITUDE, le=MAX_MAGNITUDE)]
Positive = Annotated[float, Strict(), Field(gt=0, le=MAX_MAGNITUDE)]
NotNegative = Annotated[float, Strict(), Field(ge=0, le=MAX_MAGNITUDE)]
Fraction = Annotated[float, Strict(), Field(ge=0, le=1)]
StartTime = Annotated[float, Strict(), Field(ge=0, le=MAX_DURATION)]
Duration = Annotated[float, Strict(), Field(gt=0, le=MAX_DURATION)]
Integer = Annotated[int, Strict(), BeforeValidator(_to_int_if_whole)]
Rate = Annotated[int, Strict(), Field(gt=0, le=MAX_RATE), BeforeValidator(_to_int_if_whole)]
Flag = Annotated[bool, Strict()]
Vector = Annotated[tuple[Number, Number, Number], _numbers(3)]
Quaternion = Annotated[tuple[Number, Number, Number, Number], _numbers(4)]
PerAxis = Annotated[tuple[NotNegative, NotNegative, NotNegative], _numbers(3, allow_scalar=True)]
Offset = Annotated[tuple[Number, Number, Number], _numbers(3, allow_scalar=True)]

ORIGIN = (0.0, 0.0, 0.0)


def merge(base: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """Return `base` updated with `changes`. Nested tables are merged, not replaced."""
    merged = dict(base)
    for key, value in changes.items():
        both_tables = isinstance(value, dict) and isinstance(merged.get(key), dict)
        merged[key] = merge(merged[key], value) if both_tables else value
    return merged


class Section(BaseModel):
    """The base class of each table in a scenario: immutable, and with no unknown keys."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _fill_tables(cls, data: Any) -> Any:
        """Fill in the missing keys of each partly given table from that table's default."""
        if not isinstance(data, dict):
            return data
        defaults = {
            name: field.default.model_dump(exclude_unset=True)
            for name, field in _fields_with_default_tables(cls)
            if isinstance(data.get(name), dict)
        }
        return merge(defaults, data) if defaults else data


@functools.cache
def _fields_with_default_tables(section: type[Section]) -> list[tuple[str, FieldInfo]]:
    fields = section.model_fields.items()
    return [(name, field) for name, field in fields if isinstance(field.default, Section)]


def key(description: str, default: Any = ..., **limits: Any) -> Any:
    """Declare a scenario key.

    The description becomes a row of the manual, so it must make sense on its own. It starts with
    the unit, if there is one.
    """
    return Field(default, description=description, **limits)
