"""The commands that show a flight: the ground station and the report."""

from pathlib import Path
from typing import Annotated

import typer

from rotorloop.launch.cli.options import BusAddress, handle_errors

commands = typer.Typer()


@commands.command()
def gcs(
    logs: Annotated[
        list[Path] | None,
        typer.Argument(metavar="[LOG ...]", help="One flight log to play back, or two to overlay."),
    ] = None,
    bus: BusAddress = None,
    key: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help="The key file of an encrypted flight, such as one on another machine.",
        ),
    ] = None,
) -> None:
    """Open the ground station on the running flight, or on logs."""
    with handle_errors():
        from rotorloop.launch.review import open_window

        open_window(logs or [], bus, key)


@commands.command()
def report(
    log: Annotated[Path, typer.Argument(help="The flight log to read.")],
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="The page to write; by default, the log's name with .html."
        ),
    ] = None,
) -> None:
    """Write a log's summary, plots, timing and scenario as HTML."""
    with handle_errors() as console:
        from rotorloop.launch.review import write_report

        console.note(f"Wrote {write_report(log, out)}")
