"""JSON Schemas of the log's messages, in the subset that Lichtblick and Foxglove accept.

Those viewers reject a whole topic unless each entry of `properties` has exactly one `type`, and
each array holds scalars or objects. A field that does not fit, such as one that may be null, is
declared under `patternProperties` instead: validators check it there, and the viewers skip it.
"""

from types import NoneType, UnionType
from typing import Annotated, Any, Literal, NotRequired, Union, get_args, get_origin, get_type_hints

from typing_extensions import is_typeddict

from rotorloop.kernels.structs import Struct, dtype

JsonSchema = dict[str, Any]

_PYTHON_TYPES = {float: "number", int: "integer", bool: "boolean", str: "string"}
_NUMPY_KINDS = {"f": "number", "i": "integer", "b": "boolean"}


def json_schema(hint: Any) -> JsonSchema:
    """Return the schema of a message type, or of any type hint within one."""
    origin, arguments = get_origin(hint), get_args(hint)
    if origin is NotRequired:
        return json_schema(arguments[0])
    if origin is Annotated:
        return json_schema(arguments[0]) | {"description": arguments[-1]}
    if origin is Literal:
        return json_schema(type(arguments[0])) | {"enum": list(arguments)}
    if origin in (Union, UnionType) and arguments[1:] == (NoneType,):
        return {"if": {"type": "null"}, "else": json_schema(arguments[0])}
    if origin in (Union, UnionType):
        first, *others = (kind for kind in arguments if kind is not int or float not in arguments)
        if not others:  # JSON's numbers include the integers
            return json_schema(first)
        return {"if": json_schema(first), "else": json_schema(others[0])}
    if origin is list:
        return {"type": "array", "items": json_schema(arguments[0])}
    if origin is dict:  # older viewers need `properties` even if it is empty
        values = json_schema(arguments[1])
        return {"type": "object", "properties": {}, "additionalProperties": values}
    if hint is Any:
        return {}
    if hint in _PYTHON_TYPES:
        return {"type": _PYTHON_TYPES[hint]}
    if is_typeddict(hint):
        hints = get_type_hints(hint, include_extras=True)
        return _object(hint, {name: json_schema(field) for name, field in hints.items()})
    if origin is None and issubclass(hint, Struct):
        names = [name for name in hint.fields if name != "present"]
        return _object(hint, {name: _struct_field(hint, name) for name in names})
    raise TypeError(f"{hint} has no JSON Schema; add a case for it here")


def _struct_field(struct: type[Struct], name: str) -> JsonSchema:
    field, element = struct.fields[name], dtype(struct)[name]
    if issubclass(field.kind, Struct):
        schema = json_schema(field.kind)
    else:
        schema = {"type": _NUMPY_KINDS[element.base.kind]}
        for length in element.shape:
            schema = {"type": "array", "items": schema, "minItems": length, "maxItems": length}
    if field.description:
        schema["description"] = field.description
    return schema


def _object(kind: type, fields: dict[str, JsonSchema]) -> JsonSchema:
    """No field is required, so that the schema also fits the messages of earlier releases."""
    listed = {name: schema for name, schema in fields.items() if _viewers_accept(schema)}
    schema = {"type": "object", "title": kind.__name__.lstrip("_"), "properties": listed}
    if unlisted := {f"^{name}$": fields[name] for name in fields if name not in listed}:
        schema["patternProperties"] = unlisted
    return schema


def _viewers_accept(field: JsonSchema) -> bool:
    return field.get("items", field).get("type") not in (None, "array")
