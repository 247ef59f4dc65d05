"""The commands that list and write files: `export`, `key`, `list` and `new`."""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from rotorloop.launch.cli.options import handle_errors

commands = typer.Typer()


@commands.command()
def export(
    log: Annotated[Path, typer.Argument(help="The flight log to read.")],
    csv: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write the true state to this CSV file.")
    ] = None,
    mcap: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help="Write a whole, indexed copy for Foxglove or Lichtblick to this file; for a log "
            "that was cut short or is from an earlier release.",
        ),
    ] = None,
) -> None:
    """Write a log's true state as CSV, or a copy of it for other viewers."""
    with handle_errors() as console:
        from rotorloop.launch.export import export_log

        export_log(log, csv, mcap, console)


@commands.command()
def key(file: Annotated[Path, typer.Argument(help="The key file to write.")]) -> None:
    """Make a key file that encrypts the bus between machines."""
    with handle_errors():
        from rotorloop.bus.keys import write_key

        write_key(file)
        print(f"Wrote {file}. Copy it to each machine, and name it with --key to every node.")


@commands.command("list")
def list_bundled() -> None:
    """List the bundled scenarios and vehicles."""
    from rotorloop.scenario.load import SCENARIOS, VEHICLES, bundled, read_toml

    for heading, folder in (
        ("Scenarios (rotorloop fly NAME)", SCENARIOS),
        ("\nVehicles (--set vehicle.preset=NAME)", VEHICLES),
    ):
        print(heading)
        for name, path in bundled(folder).items():
            print(f"  {name:14} {read_toml(path)['description']}")


@commands.command()
def new(
    name: Annotated[
        Path, typer.Argument(help="The scenario file to write; .toml is added if it is missing.")
    ],
) -> None:
    """Write a new scenario file, with comments, for you to edit."""
    with handle_errors():
        from rotorloop.scenario.template import write_template

        path = write_template(name)
        print(f"Wrote {path}. Edit it, then: rotorloop fly {shlex.quote(str(path))}")
