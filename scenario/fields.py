"""The building blocks of the scenario's sections."""

import functools
from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, Strict, model_validator
from pydantic.fields import FieldInfo

MAX_DURATION = 86_400.0  # s
MAX_RATE = 20_000  # Hz
MAX_MAGNITUDE = 1e9  # of any number: beyond it, squares and products overflow in float32


def _whole(value: Any) -> Any:
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _numbers(count: int, or_one: bool = False) -> BeforeValidator:
    def check(value: Any) -> Any:
        if or_one and isinstance(value, int | float):
            return (value,) * count
        if not isinstance(value, list | tuple) or len(value) != count:
            raise ValueError(f"must be {'one number or ' * or_one}a list of {count} numbers")
        return value

    return BeforeValidator(check)


Number = Annotated[float, Strict(), Field(ge=-MAX_MAGNITUDE, le=MAX_MAGNITUDE)]
Positive = Annotated[float, Strict(), Field(gt=0, le=MAX_MAGNITUDE)]
NotNegative = Annotated[float, Strict(), Field(ge=0, le=MAX_MAGNITUDE)]
Fraction = Annotated[float, Strict(), Field(ge=0, le=1)]
StartTime = Annotated[float, Strict(), Field(ge=0, le=MAX_DURATION)]
Duration = Annotated[float, Strict(), Field(gt=0, le=MAX_DURATION)]
Integer = Annotated[int, Strict(), BeforeValidator(_whole)]
Rate = Annotated[int, Strict(), Field(gt=0, le=MAX_RATE), BeforeValidator(_whole)]
Flag = Annotated[bool, Strict()]
Vector = Annotated[tuple[Number, Number, Number], _numbers(3)]
Quaternion = Annotated[tuple[Number, Number, Number, Number], _numbers(4)]
PerAxis = Annotated[tuple[NotNegative, NotNegative, NotNegative], _numbers(3, or_one=True)]
Offset = Annotated[tuple[Number, Number, Number], _numbers(3, or_one=True)]

ORIGIN = (0.0, 0.0, 0.0)


def merge(base: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """`base` with `changes` laid over it, table by table."""
    merged = dict(base)
    for key, value in changes.items():
        both_tables = isinstance(value, dict) and isinstance(merged.get(key), dict)
        merged[key] = merge(merged[key], value) if both_tables else value
    return merged


class Section(BaseModel):
    """A TOML table."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _fill_tables(cls, data: Any) -> Any:
        """A table that is given in part keeps the rest of its default."""
        if not isinstance(data, dict):
            return data
        defaults = {
            name: field.default.model_dump(exclude_unset=True)
            for name, field in _tables_of(cls)
            if isinstance(data.get(name), dict)
        }
        return merge(defaults, data) if defaults else data


@functools.cache
def _tables_of(section: type[Section]) -> list[tuple[str, FieldInfo]]:
    return [item for item in section.model_fields.items() if isinstance(item[1].default, Section)]


def key(description: str, default: Any = ..., **limits: Any) -> Any:
    """Declare a scenario key. The description starts with its unit, if it has one."""
    return Field(default, description=description, **limits)
