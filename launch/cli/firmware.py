"""The commands that build and export the C flight core."""

from pathlib import Path
from typing import Annotated

import typer

from rotorloop.controller.firmware.usart import DEFAULT_BAUD, choose_usart
from rotorloop.launch.cli.options import ScenarioName, Settings, handle_errors

commands = typer.Typer()
_firmware = typer.Typer(no_args_is_help=True)
commands.add_typer(
    _firmware, name="firmware", help="Build an image for a board, or export the C flight core."
)

Baud = Annotated[int, typer.Option(min=1, help="The baud rate of the firmware's serial port.")]
UsartNumber = Annotated[
    int | None,
    typer.Option(min=1, max=6, help="The USART or UART; by default 1, or the one with those pins."),
]
Pins = Annotated[
    str | None,
    typer.Option(metavar="TX,RX", help="The serial port's two pins, such as PB6,PB7."),
]


@_firmware.command()
def build(
    out: Annotated[
        Path, typer.Option(metavar="DIR", help="The folder to write the image to.")
    ] = Path("build/firmware"),
    controller: Annotated[
        str | None,
        typer.Option(
            metavar="PATH",
            help="Your own C or C++: a file or a folder. By default, the built-in core.",
        ),
    ] = None,
    baud: Baud = DEFAULT_BAUD,
    usart: UsartNumber = None,
    pins: Pins = None,
) -> None:
    """Write the STM32F405 image as ELF and binary, with a size report."""
    with handle_errors():
        from rotorloop.controller.firmware.export import write_build
        from rotorloop.controller.firmware.user_build import build_any_image
        from rotorloop.controller.targets.choice import CHIP_PREFIX

        port = choose_usart(usart, pins, baud)
        path = controller and controller.removeprefix(CHIP_PREFIX)
        elf, _ = build_any_image(None if path == "cortex-m4" else path, controller or "", port)
        size_report = write_build(out, elf, port)
        print(f"{size_report}Wrote rotorloop.elf, rotorloop.bin and size.txt to {out}")


@_firmware.command()
def export(
    folder: Annotated[
        Path, typer.Argument(metavar="DIR", help="The folder to write the files to.")
    ],
    scenario: ScenarioName = "demo",
    settings: Settings = None,
    baud: Baud = DEFAULT_BAUD,
    usart: UsartNumber = None,
    pins: Pins = None,
) -> None:
    """Write the C sources, a Makefile and the parameters of a scenario's vehicle."""
    with handle_errors():
        from rotorloop.controller.firmware.export import write_sources
        from rotorloop.scenario.load import load_scenario, parse_overrides

        port = choose_usart(usart, pins, baud)
        count = write_sources(
            folder, load_scenario(scenario, parse_overrides(settings or [])), port
        )
        print(f"Wrote {count} files to {folder}; its Makefile says how to build them")
