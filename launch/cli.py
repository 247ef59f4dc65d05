"""The command line. It imports little, so that `--help` answers at once."""

import contextlib
import shlex
import sys
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from rotorloop.bus.host import NodeError
from rotorloop.launch.status import Status
from rotorloop.scenario.errors import InputError, InputWarning

if TYPE_CHECKING:
    from rotorloop.launch.console import Console

app = typer.Typer(
    help="Software-in-the-loop testing for quadrotor flight controllers. Try: rotorloop fly",
    add_completion=False,
    no_args_is_help=True,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)

ScenarioName = Annotated[
    str, typer.Argument(metavar="[SCENARIO]", help="A bundled name or a TOML file.")
]
Settings = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Override a scenario key; may be repeated."),
]
Log = Annotated[Path | None, typer.Option(metavar="FILE", help="Write the MCAP log here.")]
Csv = Annotated[Path | None, typer.Option(metavar="FILE", help="Write the true state as CSV.")]
Json = Annotated[bool, typer.Option("--json", help="Print the summary as one JSON object.")]
Clock = Annotated[
    Literal["realtime", "lockstep"] | None,
    typer.Option(help="realtime (the default) keeps deadlines; lockstep waits for each command."),
]
Speed = Annotated[
    float | None,
    typer.Option(help="Lockstep at this many times real time; 0 is flat out."),
]
BusAddress = Annotated[
    str | None,
    typer.Option("--bus", metavar="ADDRESS", help="A folder for the sockets, or tcp://HOST:PORT."),
]


@contextlib.contextmanager
def reporting() -> Iterator["Console"]:
    """Turns what can go wrong into a sentence and an exit status."""
    from rotorloop.launch.console import Console

    console = Console()
    warnings.simplefilter("default", InputWarning)
    warnings.showwarning = lambda message, *_, **__: console.note(f"warning: {message}")
    try:
        yield console
    except InputError as error:
        console.note(f"rotorloop: {error}")
        sys.exit(Status.BAD_INPUT)
    except (NodeError, OSError) as error:
        console.note(f"rotorloop: {error}")
        sys.exit(Status.NODE_FAILED)
    except KeyboardInterrupt:
        console.note("rotorloop: interrupted")
        sys.exit(Status.INTERRUPTED)


@app.command()
def fly(
    scenario: ScenarioName = "demo",
    clock: Clock = None,
    speed: Speed = None,
    headless: Annotated[bool, typer.Option("--headless", help="Open no window.")] = False,
    settings: Settings = None,
    log: Log = None,
    csv: Csv = None,
    as_json: Json = False,
    bus: BusAddress = None,
) -> None:
    """Fly with each node in a process of its own. The log goes to ./logs."""
    with reporting() as console:
        from rotorloop.launch import runs

        request = runs.Request(scenario, settings or [], log, csv, as_json)
        sys.exit(runs.fly(request, clock, speed, headless, bus, console))


@app.command()
def sim(
    scenario: ScenarioName = "demo",
    settings: Settings = None,
    log: Log = None,
    csv: Csv = None,
    as_json: Json = False,
) -> None:
    """Fly the same flight in one process, as fast as it goes."""
    with reporting() as console:
        from rotorloop.launch import runs

        sys.exit(runs.sim(runs.Request(scenario, settings or [], log, csv, as_json), console))


@app.command()
def node(
    name: Annotated[Literal["plant", "controller", "recorder"], typer.Argument(help="Which.")],
    scenario: ScenarioName = "demo",
    clock: Clock = None,
    speed: Speed = None,
    settings: Settings = None,
    log: Log = None,
    as_json: Json = False,
    bus: BusAddress = None,
) -> None:
    """Run one node alone, as for a debugger. Give all three the same scenario."""
    with reporting() as console:
        from rotorloop.launch import runs

        request = runs.Request(scenario, settings or [], log, None, as_json)
        sys.exit(runs.node(name, request, clock, speed, bus, console))


@app.command()
def export(
    log: Annotated[Path, typer.Argument(help="A flight log.")],
    csv: Annotated[Path, typer.Option(metavar="FILE", help="The file to write.")],
) -> None:
    """Write a log's true state as CSV."""
    with reporting() as console:
        from rotorloop.bus.csv import export_csv
        from rotorloop.launch.outputs import claim_csv

        console.note(f"Wrote {export_csv(log, claim_csv(csv, [log])):,} rows to {csv}")


@app.command("list")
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


@app.command()
def new(name: Annotated[Path, typer.Argument(help="The file to write; .toml is added.")]) -> None:
    """Write a commented scenario to edit."""
    with reporting():
        from rotorloop.scenario.template import write_template

        path = write_template(name)
        print(f"Wrote {path}. Edit it, then: rotorloop fly {shlex.quote(str(path))}")


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"rotorloop {version('rotorloop')}")
        raise typer.Exit


@app.callback()
def _options(
    _: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Holds the options that come before a command."""


def main() -> None:
    app(prog_name="rotorloop")
