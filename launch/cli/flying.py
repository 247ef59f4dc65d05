"""The commands that fly one flight."""

import sys
from typing import Annotated, Literal

import typer

from rotorloop.launch.cli.options import (
    TIMEOUT,
    BusAddress,
    Clock,
    Controller,
    Csv,
    Json,
    Key,
    Log,
    Pin,
    Priority,
    ScenarioName,
    Settings,
    Speed,
    Timeout,
    reporting,
)

commands = typer.Typer()


@commands.command()
def fly(
    scenario: ScenarioName = "demo",
    controller: Controller = "python",
    settings: Settings = None,
    clock: Clock = None,
    speed: Speed = None,
    headless: Annotated[bool, typer.Option("--headless", help="Open no window.")] = False,
    log: Log = None,
    csv: Csv = None,
    as_json: Json = False,
    timeout: Timeout = TIMEOUT,
    bus: BusAddress = None,
    key: Key = None,
    pin: Pin = True,
    priority: Priority = False,
) -> None:
    """Fly with each node in a process of its own. The log goes to ./logs."""
    with reporting() as console:
        from rotorloop.launch import runs
        from rotorloop.launch.placement import Scheduling

        request = runs.Request(scenario, settings or [], controller, timeout, log, csv, as_json)
        wiring = runs.Wiring(clock, speed, bus, key)
        sys.exit(runs.fly(request, wiring, headless, Scheduling(pin, priority), console))


@commands.command()
def sim(
    scenario: ScenarioName = "demo",
    controller: Controller = "python",
    settings: Settings = None,
    log: Log = None,
    csv: Csv = None,
    as_json: Json = False,
    timeout: Timeout = TIMEOUT,
) -> None:
    """Fly the same flight in one process, as fast as it goes."""
    with reporting() as console:
        from rotorloop.launch import runs

        request = runs.Request(scenario, settings or [], controller, timeout, log, csv, as_json)
        sys.exit(runs.sim(request, console))


@commands.command()
def node(
    name: Annotated[Literal["plant", "controller", "recorder"], typer.Argument(help="Which.")],
    scenario: ScenarioName = "demo",
    controller: Controller = "python",
    settings: Settings = None,
    clock: Clock = None,
    speed: Speed = None,
    log: Log = None,
    as_json: Json = False,
    timeout: Timeout = 0.0,
    bus: BusAddress = None,
    key: Key = None,
) -> None:
    """Run one node alone, as for a debugger. Give all three the same scenario."""
    with reporting() as console:
        from rotorloop.launch import runs

        request = runs.Request(scenario, settings or [], controller, timeout, log, None, as_json)
        sys.exit(runs.node(name, request, runs.Wiring(clock, speed, bus, key), console))
