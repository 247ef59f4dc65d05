"""Writes the C structs from the Python ones, so that each layout has one definition.

After changing a struct: `python -m rotorloop.controller.firmware.headers`.
"""

import inspect
import re
from collections.abc import Iterable, Iterator
from pathlib import Path

from rotorloop.bus.messages import Command, Failsafe, Mode, Sensors, Vehicle
from rotorloop.controller.core.parameters import Parameters
from rotorloop.controller.core.state import State
from rotorloop.controller.core.step import Core, Demand
from rotorloop.controller.firmware.float32_copy import fingerprint, word_count
from rotorloop.geometry.rotation import Quat
from rotorloop.geometry.vector import Mat3, Vec3
from rotorloop.kernels.structs import Struct

SOURCES = Path(__file__).parent
VERSION = 1  # of rotorloop.h
LAYOUT = fingerprint(Core, Sensors, Command)

_PUBLIC = (Sensors, Command, Vehicle, State, Demand)
_NAMES = {
    float: "float",
    int: "int32_t",
    bool: "rl_flag",
    Vec3: "rl_vec3",
    Quat: "rl_quat",
    Mat3: "rl_mat3",
}
_MARKED = re.compile(r"(/\* Generated[^\n]*\n).*?(/\* End of the generated part)", re.DOTALL)


def c_name(kind: type) -> str:
    return _NAMES.get(kind) or "rl_" + re.sub(r"(?<=.)([A-Z])", r"_\1", kind.__name__).lower()


def current() -> dict[Path, str]:
    """Each header as it should be."""
    public = list(dict.fromkeys(_parts(_PUBLIC)))
    private = [kind for kind in dict.fromkeys(_parts([Core])) if kind not in public]
    enums = [
        "enum {\n"
        + "".join(f"    RL_{kind.__name__.upper()}_{m.name} = {m.value},\n" for m in kind)
        + "};\n"
        for kind in (Mode, Failsafe)
    ]
    generated = {
        "rotorloop.h": [f"#define RL_VERSION {VERSION}\n", *enums, *map(_declare, public)],
        "types.h": [
            f"#define RL_LAYOUT 0x{LAYOUT:08x}u\n#define RL_CORE_WORDS {word_count(Core)}\n",
            *map(_declare, private),
        ],
    }
    texts = {}
    for name, parts in generated.items():
        path, body = SOURCES / "core" / name, "\n" + "\n".join(parts) + "\n"
        before, opening, closing, after = _MARKED.split(path.read_text())
        texts[path] = before + opening + body + closing + after
    return texts


def _parts(kinds: Iterable[type]) -> Iterator[type[Struct]]:
    """Each struct after those that it holds."""
    for kind in kinds:
        if issubclass(kind, Struct):
            yield from _parts(field.kind for field in kind.fields.values())
            yield kind


def _declare(kind: type[Struct]) -> str:
    remarks = dict(re.findall(r"^    (\w+): .*?  # (.*)$", inspect.getsource(kind), re.MULTILINE))
    lines = [f"/* {kind.__doc__} */"] if kind.__doc__ else []
    named = kind in (Core, Parameters)  # rotorloop.h has their names, but not their contents
    lines.append(f"struct {c_name(kind)} {{" if named else "typedef struct {")
    for name, field in kind.fields.items():
        remark = field.description or remarks.get(name)
        shape = "".join(f"[{length}]" for length in field.shape)
        lines.append(
            f"    {c_name(field.kind)} {name}{shape};" + (f" /* {remark} */" if remark else "")
        )
    return "\n".join([*lines, "};\n" if named else f"}} {c_name(kind)};\n"])


if __name__ == "__main__":
    for header, text in current().items():
        header.write_text(text)
