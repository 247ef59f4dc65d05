"""Exports the firmware, either as a built image or as sources for another project."""

import ctypes
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from rotorloop.controller.build import build_parameters
from rotorloop.controller.firmware import toolchain
from rotorloop.controller.firmware.image import read_image
from rotorloop.controller.firmware.makefile import makefile
from rotorloop.controller.firmware.usart import Usart
from rotorloop.kernels.structs import Struct
from rotorloop.scenario.errors import InputError
from rotorloop.scenario.model import Scenario


def write_build(folder: Path, elf: Path, usart: Usart) -> str:
    """Write the ELF file, the binary and the size report to `folder`, and return the report."""
    image = read_image(elf)
    report = (
        f"STM32F405, {usart}\n"
        f"flash {len(image.flash):7,} bytes\n"
        f"RAM   {image.ram_size:7,} bytes, of which {len(image.stack):,} are set aside for the "
        "stack\n"
    )
    if image.user_code:
        flash, ram = image.user_sizes()
        report += f"Your code and its libraries take {flash:,} bytes of flash and {ram:,} of RAM\n"
    files = {
        "rotorloop.elf": elf.read_bytes(),
        "rotorloop.bin": image.flash,
        "size.txt": report.encode(),
    }
    _write(folder, files)
    return report


def write_sources(folder: Path, scenario: Scenario, usart: Usart) -> int:
    """Write the sources, a Makefile and the scenario's parameters, and return how many files.

    If one of them is already in `folder` with other content, nothing is written.
    """
    # The core has no subfolder here, so that `core/*.c` is all that a user's build needs.
    files = {f"core/{path.name}": path.read_bytes() for path in toolchain.CORE.rglob("*.[ch]")}
    files |= {f"board/{path.name}": path.read_bytes() for path in toolchain.BOARD.iterdir()}
    files["vehicle.h"] = _VEHICLE_HEADER.encode()
    files["vehicle.c"] = _vehicle_source(scenario).encode()
    files["Makefile"] = makefile(usart).encode()
    for name, content in files.items():
        if (folder / name).is_file() and (folder / name).read_bytes() != content:
            raise InputError(
                f"{folder / name}: is already there and differs; export to an empty folder"
            )
    _write(folder, files)
    return len(files)


def _write(folder: Path, files: Mapping[str, bytes]) -> None:
    try:
        for name, content in files.items():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).write_bytes(content)
    except OSError as error:
        raise InputError(f"{folder}: cannot be written: {error.strerror}") from None


_VEHICLE_HEADER = """\
/* Call rl_core_init(&memory, &rl_vehicle_parameters) once, then rl_core_step every tick.
 * With a battery, call rl_core_read_battery first whenever there is a new reading. */
#include "rotorloop.h"

extern const rl_parameters rl_vehicle_parameters;
"""


def _vehicle_source(scenario: Scenario) -> str:
    lines = "\n".join(_initialisers(build_parameters(scenario), "    "))
    return (
        f"/* For a {scenario.vehicle.mass:g} kg vehicle on the {scenario.sensors.suite} sensors, "
        f"at {scenario.controller.rate} Hz. Units are in core/types.h. */\n"
        '#include "vehicle.h"\n\n#include "types.h"\n\n'
        f"const rl_parameters rl_vehicle_parameters = {{\n{lines}\n}};\n"
    )


def _initialisers(record: Struct, indent: str) -> Iterator[str]:
    """Yield the lines of a C designated initialiser for `record`."""
    for name in record.fields:
        value = getattr(record, name)
        if isinstance(value, Struct):
            yield f"{indent}.{name} = {{"
            yield from _initialisers(value, indent + "    ")
            yield f"{indent}}},"
        else:
            yield f"{indent}.{name} = {_literal(value)},"


def _literal(value: Any) -> str:
    """Return a number, vector, array or struct as a C literal."""
    if isinstance(value, Struct):
        return _literal(tuple(getattr(value, name) for name in value.fields))
    if isinstance(value, tuple | ctypes.Array):
        return f"{{{', '.join(map(_literal, value))}}}"
    return f"{np.float32(value)!s}f" if isinstance(value, float) else str(int(value))
