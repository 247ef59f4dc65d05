"""The value types and the base class from which the scenario's sections are built."""

import functools
import math
import operator
import re
from collections.abc import Mapping
from typing import Annotated, Any, TypeVar, cast

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    Strict,
    ValidationInfo,
    field_validator,
    model_validator,
)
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

_Tuple = TypeVar("_Tuple", bound=tuple[float, ...])

ORIGIN = (0.0, 0.0, 0.0)

_BOUNDS = {
    "gt": (operator.gt, "greater than"),
    "ge": (operator.ge, "at least"),
    "lt": (operator.lt, "less than"),
    "le": (operator.le, "at most"),
}


def merge(base: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """Return `base` updated with `changes`. Nested tables are merged, not replaced."""
    merged = dict(base)
    if changes.get("rotor_positions") is not None:  # the one key that takes another's place
        merged.pop("arm", None)
    for key, value in changes.items():
        old, new = merged.get(key), value
        if key == "position" and isinstance(old, dict) != isinstance(new, dict):
            old, new = mount_as_table(old), mount_as_table(new)
        merged[key] = merge(old, new) if isinstance(old, dict) and isinstance(new, dict) else value
    return merged


def to_unit_length(vector: _Tuple) -> _Tuple:
    """Normalize a vector or a quaternion that is not zero."""
    length = math.hypot(*vector)
    if abs(length - 1) < 1e-15:  # so that a resolved scenario resolves to itself, bit for bit
        return vector
    return cast(_Tuple, tuple(part / length for part in vector))


def mount_as_table(position: Any) -> Any:
    """Spell out the short form of a sensor's `position`, whose table also holds its errors."""
    return {"mount": position} if isinstance(position, list | tuple) else position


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

    @field_validator("*")
    @classmethod
    def _check_bounds(cls, value: Any, info: ValidationInfo) -> Any:
        """Enforce the bounds given to `key`. In a `Field`, the type's own would override them."""
        field = _fields_with_bounds(cls).get(info.field_name)
        if field and value is not None and (problem := _bound_problem(field, value)):
            if unit := re.match(r"rad(/s)?;", field.description or ""):
                radians = math.radians(value)
                if not _bound_problem(field, radians):
                    problem += (
                        f"; its unit is {unit[0][:-1]}, and {value:g} degrees is {radians:.3g}"
                    )
            raise ValueError(problem)
        return value


def bounds_of(field: FieldInfo) -> dict[str, float]:
    """Return the bounds that were given to `key`, by the names of `_BOUNDS`."""
    return cast(dict[str, float], field.json_schema_extra or {})


def _bound_problem(field: FieldInfo, value: float) -> str | None:
    for name, bound in bounds_of(field).items():
        holds, phrase = _BOUNDS[name]
        if not holds(value, bound):
            return f"must be {phrase} {bound:g}"
    return None


@functools.cache
def _fields_with_bounds(section: type[Section]) -> dict[str | None, FieldInfo]:
    return {name: field for name, field in section.model_fields.items() if bounds_of(field)}


@functools.cache
def _fields_with_default_tables(section: type[Section]) -> list[tuple[str, FieldInfo]]:
    fields = section.model_fields.items()
    return [(name, field) for name, field in fields if isinstance(field.default, Section)]


def key(description: str, default: Any = ..., max_length: int | None = None, **bounds: Any) -> Any:
    """Declare a scenario key.

    The description becomes a row of the manual, so it must make sense on its own. It starts with
    the unit, if there is one. `bounds` are `gt`, `ge`, `lt` and `le`. Give one only where a value
    beyond it cannot be meant.
    """
    return Field(
        default, description=description, max_length=max_length, json_schema_extra=bounds or None
    )
