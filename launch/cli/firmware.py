"""The commands that build and export the C flight core."""

from pathlib import Path
from typing import Annotated

import typer

from rotorloop.controller.firmware.image import DEFAULT_BAUD
from rotorloop.launch.cli.options import ScenarioName, Settings, handle_errors

commands = typer.Typer()
_firmware = typer.Typer(no_args_is_help=True)
commands.add_typer(_firmware, name="firmware", help="Build or export the C flight core.")

Baud = Annotated[
    int, typer.Option(min=1200, max=5_250_000, help="The baud rate of the firmware's serial port.")
]


@_firmware.command()
def build(
    out: Annotated[
        Path, typer.Option(metavar="DIR", help="The folder to write the image to.")
    ] = Path("build/firmware"),
    baud: Baud = DEFAULT_BAUD,
) -> None:
    """Write the STM32F405 image as ELF and binary, with a size report."""
    with handle_errors():
        from rotorloop.controller.firmware.export import write_build

        size_report = write_build(out, baud)
        print(f"{size_report}Wrote rotorloop.elf, rotorloop.bin and size.txt to {out}")


@_firmware.command()
def export(
    folder: Annotated[
        Path, typer.Argument(metavar="DIR", help="The folder to write the files to.")
    ],
    scenario: ScenarioName = "demo",
    settings: Settings = None,
    baud: Baud = DEFAULT_BAUD,
) -> None:
    """Write the C sources, a Makefile and the parameters of a scenario's vehicle."""
    with handle_errors():
        from rotorloop.controller.firmware.export import write_sources
        from rotorloop.scenario.load import load_scenario, parse_overrides

        count = write_sources(
            folder, load_scenario(scenario, parse_overrides(settings or [])), baud
        )
        print(f"Wrote {count} files to {folder}; its Makefile says how to build them")
