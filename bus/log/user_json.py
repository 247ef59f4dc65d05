"""The `user` topic in a log's JSON, whose schema and numbers depend on the controller."""

import math
from collections.abc import Mapping
from typing import Any

import orjson

from rotorloop.bus.log.schema import JsonSchema, json_schema
from rotorloop.bus.user_messages import UserSignals


def user_schema(is_list: Mapping[str, bool]) -> JsonSchema:
    """Return a schema that names each signal, since a viewer plots only the fields it lists."""
    number = {"type": "number"}
    schema = json_schema(UserSignals)
    schema["properties"]["signals"]["properties"] = {
        name: {"type": "array", "items": number} if many else number
        for name, many in is_list.items()
    }
    return schema


def to_json(message: Mapping[str, Any]) -> bytes:
    """Encode a message. JSON has null for every number that is not finite.

    So that infinity can be told from NaN, the key `infinite` gives its sign for each such null.
    """
    text = orjson.dumps(message)
    if b"null" not in text:
        return text
    signs = {}
    for name, value in message["signals"].items():
        numbers = value if isinstance(value, list | tuple) else [value]
        if any(map(math.isinf, numbers)):
            signs[name] = "".join({math.inf: "+", -math.inf: "-"}.get(x, ".") for x in numbers)
    return orjson.dumps({**message, "infinite": signs}) if signs else text


def restore_numbers(message: dict[str, Any]) -> dict[str, Any]:
    """Put NaN and infinity back into a message that was read from JSON, and return it."""
    signs, signals = message.pop("infinite", {}), message["signals"]
    for name, value in signals.items():
        numbers = value if isinstance(value, list) else [value]
        if None in numbers:
            numbers = [
                {"+": math.inf, "-": -math.inf}.get(sign, math.nan) if x is None else x
                for x, sign in zip(numbers, signs.get(name, "." * len(numbers)), strict=True)
            ]
            signals[name] = numbers if isinstance(value, list) else numbers[0]
    return message
