"""The commands that write out the C flight core."""

from pathlib import Path
from typing import Annotated

import typer

from rotorloop.controller.firmware.image import DEFAULT_BAUD
from rotorloop.launch.cli.options import ScenarioName, Settings, reporting

commands, _firmware = typer.Typer(), typer.Typer(no_args_is_help=True)
commands.add_typer(_firmware, name="firmware", help="Build or export the C flight core.")

Baud = Annotated[int, typer.Option(min=1200, max=5_250_000, help="Of the image's serial port.")]


@_firmware.command()
def build(
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where.")] = Path("build/firmware"),
    baud: Baud = DEFAULT_BAUD,
) -> None:
    """Write the STM32F405 image as ELF and binary, with a size report."""
    with reporting():
        from rotorloop.controller.firmware.export import write_build

        print(f"{write_build(out, baud)}Wrote rotorloop.elf, rotorloop.bin and size.txt to {out}")


@_firmware.command()
def export(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where.")],
    scenario: ScenarioName = "demo",
    settings: Settings = None,
    baud: Baud = DEFAULT_BAUD,
) -> None:
    """Write the C sources, a Makefile and the parameters of a scenario's vehicle."""
    with reporting():
        from rotorloop.controller.firmware.export import write_sources
        from rotorloop.scenario.load import load_scenario, parse_overrides

        count = write_sources(
            folder, load_scenario(scenario, parse_overrides(settings or [])), baud
        )
        print(f"Wrote {count} files to {folder}; its Makefile says how to build them")
