"""The commands that fly one flight."""

import sys
from typing import Annotated, Literal

import typer

from rotorloop.launch.cli.options import (
    BusAddress,
    Clock,
    Csv,
    Json,
    Log,
    ScenarioName,
    Settings,
    Speed,
    reporting,
)

commands = typer.Typer()


@commands.command()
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


@commands.command()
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


@commands.command()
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
