"""Writes the C structs from the Python ones, so that each layout has one definition.

After changing a struct: `python -m rotorloop.controller.firmware.headers`.
"""

import inspect
import re
from collections.abc import Iterable, Iterator
from enum import IntEnum
from pathlib import Path

from rotorloop.bus.messages import BatteryReading, Command, Failsafe, Mode, Sensors, Vehicle
from rotorloop.controller.core.parameters import Parameters
from rotorloop.controller.core.state import State
from rotorloop.controller.core.step import Core, Demand
from rotorloop.controller.firmware.float32_copy import fingerprint, word_count
from rotorloop.geometry.rotation import Quat
from rotorloop.geometry.vector import Mat3, Vec3
from rotorloop.kernels.structs import Struct

SOURCES = Path(__file__).parent
VERSION = 1  # of rotorloop.h
LAYOUT = fingerprint(Core, Sensors, Command)  # a built core must report the same

_PUBLIC_STRUCTS = (Sensors, Command, Vehicle, State, Demand, BatteryReading)
# The released rl_sensors cannot grow. In a frame, this last field of `Sensors` follows it.
_NOT_IN_C = (Sensors, "battery")
_C_NAMES = {
    float: "float",
    int: "int32_t",
    bool: "rl_flag",
    Vec3: "rl_vec3",
    Quat: "rl_quat",
    Mat3: "rl_mat3",
}
_GENERATED_PART = re.compile(
    r"(/\* Generated[^\n]*\n).*?(/\* End of the generated part)", re.DOTALL
)


def c_name(kind: type) -> str:
    """Return the C name of a Python type: `ImuReading` becomes `rl_imu_reading`."""
    return _C_NAMES.get(kind) or "rl_" + re.sub(r"(?<=.)([A-Z])", r"_\1", kind.__name__).lower()


def current() -> dict[Path, str]:
    """Return the text that each header should have, by its path."""
    public = list(dict.fromkeys(_in_dependency_order(_PUBLIC_STRUCTS)))
    private = [kind for kind in dict.fromkeys(_in_dependency_order([Core])) if kind not in public]
    enums = [_declare_enum(Mode), _declare_enum(Failsafe)]
    generated = {
        "rotorloop.h": [f"#define RL_VERSION {VERSION}\n", *enums, *map(_declare_struct, public)],
        "types.h": [
            f"#define RL_LAYOUT 0x{LAYOUT:08x}u\n#define RL_CORE_WORDS {word_count(Core)}\n",
            *map(_declare_struct, private),
        ],
    }
    texts = {}
    for name, parts in generated.items():
        path = SOURCES / "core" / name
        body = "\n" + "\n".join(parts) + "\n"
        before, opening, closing, after = _GENERATED_PART.split(path.read_text("utf-8"))
        texts[path] = before + opening + body + closing + after
    return texts


def _in_dependency_order(kinds: Iterable[type]) -> Iterator[type[Struct]]:
    """Yield the structs among `kinds`, each after the structs that it contains."""
    for kind in kinds:
        if issubclass(kind, Struct):
            yield from _in_dependency_order(field.kind for field in kind.fields.values())
            yield kind


def _declare_enum(kind: type[IntEnum]) -> str:
    prefix = f"RL_{kind.__name__.upper()}"
    members = "".join(f"    {prefix}_{member.name} = {member.value},\n" for member in kind)
    return "enum {\n" + members + "};\n"


def _declare_struct(kind: type[Struct]) -> str:
    """Return the C declaration of a struct, with its docstring and its fields' comments."""
    comments = dict(re.findall(r"^    (\w+): .*?  # (.*)$", inspect.getsource(kind), re.MULTILINE))
    lines = [f"/* {kind.__doc__} */"] if kind.__doc__ else []
    opaque = kind in (Core, Parameters)  # rotorloop.h has their typedefs, but not their fields
    lines.append(f"struct {c_name(kind)} {{" if opaque else "typedef struct {")
    for name, field in kind.fields.items():
        if (kind, name) == _NOT_IN_C:
            continue
        comment = field.description or comments.get(name)
        shape = "".join(f"[{length}]" for length in field.shape)
        lines.append(
            f"    {c_name(field.kind)} {name}{shape};" + (f" /* {comment} */" if comment else "")
        )
    return "\n".join([*lines, "};\n" if opaque else f"}} {c_name(kind)};\n"])


if __name__ == "__main__":
    for header, text in current().items():
        header.write_text(text, "utf-8")
