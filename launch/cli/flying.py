"""The commands that fly one flight."""

import sys
from typing import Annotated, Literal

import typer

from rotorloop.launch.cli.options import (
    TIMEOUT,
    BusAddress,
    ClockName,
    ControllerName,
    Csv,
    Json,
    KeyFile,
    Log,
    Pin,
    Priority,
    ScenarioName,
    Settings,
    SpeedOption,
    Timeout,
    reporting,
)

commands = typer.Typer()


@commands.command()
def fly(
    scenario: ScenarioName = "demo",
    controller: ControllerName = "python",
    settings: Settings = None,
    clock: ClockName = None,
    speed: SpeedOption = None,
    headless: Annotated[bool, typer.Option("--headless", help="Open no window.")] = False,
    log: Log = None,
    csv: Csv = None,
    as_json: Json = False,
    timeout: Timeout = TIMEOUT,
    bus: BusAddress = None,
    key: KeyFile = None,
    pin: Pin = True,
    priority: Priority = False,
) -> None:
    """Fly with each node in a process of its own. The log goes to ./logs."""
    with reporting() as console:
        from rotorloop.launch import runs
        from rotorloop.launch.processes.placement import Scheduling

        request = runs.FlightOptions(
            scenario, settings or [], controller, timeout, log, csv, as_json
        )
        wiring = runs.NodeOptions(clock, speed, bus, key)
        sys.exit(runs.fly(request, wiring, headless, Scheduling(pin, priority), console))


@commands.command()
def sim(
    scenario: ScenarioName = "demo",
    controller: ControllerName = "python",
    settings: Settings = None,
    log: Log = None,
    csv: Csv = None,
    as_json: Json = False,
    timeout: Timeout = TIMEOUT,
) -> None:
    """Fly the same flight in one process, as fast as it goes."""
    with reporting() as console:
        from rotorloop.launch import runs

        request = runs.FlightOptions(
            scenario, settings or [], controller, timeout, log, csv, as_json
        )
        sys.exit(runs.sim(request, console))


@commands.command()
def node(
    name: Annotated[Literal["plant", "controller", "recorder"], typer.Argument(help="Which.")],
    scenario: ScenarioName = "demo",
    controller: ControllerName = "python",
    settings: Settings = None,
    clock: ClockName = None,
    speed: SpeedOption = None,
    log: Log = None,
    as_json: Json = False,
    timeout: Timeout = 0.0,
    bus: BusAddress = None,
    key: KeyFile = None,
) -> None:
    """Run one node alone, as for a debugger. Give all three the same scenario."""
    with reporting() as console:
        from rotorloop.launch import runs

        request = runs.FlightOptions(
            scenario, settings or [], controller, timeout, log, None, as_json
        )
        sys.exit(runs.node(name, request, runs.NodeOptions(clock, speed, bus, key), console))
