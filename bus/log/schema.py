"""JSON Schemas of the messages, for the log."""

from typing import Any

from pydantic import TypeAdapter

from rotorloop.kernels.structs import Struct, dtype

_JSON_TYPES = {"f": "number", "i": "integer", "b": "boolean"}


def json_schema(message: type) -> dict[str, Any]:
    if not issubclass(message, Struct):
        return TypeAdapter[Any](message).json_schema()
    properties = {}
    for name, field in message.fields.items():
        element = dtype(message)[name]
        if issubclass(field.kind, Struct):
            schema = json_schema(field.kind)
        else:
            schema = {"type": _JSON_TYPES[element.base.kind]}
            for length in element.shape:
                schema = {"type": "array", "items": schema, "minItems": length, "maxItems": length}
        if field.description:
            schema["description"] = field.description
        if name != "present":
            properties[name] = schema
    return {"type": "object", "title": message.__name__, "properties": properties}
