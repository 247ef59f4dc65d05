"""The commands that run one flight: `fly`, `sim` and `node`."""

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
    handle_errors,
)

commands = typer.Typer()


@commands.command()
def fly(
    scenario: ScenarioName = "demo",
    controller: ControllerName = "python",
    settings: Settings = None,
    clock: ClockName = None,
    speed: SpeedOption = None,
    headless: Annotated[
        bool, typer.Option("--headless", help="Do not open the ground station.")
    ] = False,
    log: Log = None,
    csv: Csv = None,
    as_json: Json = False,
    timeout: Timeout = TIMEOUT,
    bus: BusAddress = None,
    key: KeyFile = None,
    pin: Pin = True,
    priority: Priority = False,
) -> None:
    """Fly a scenario with each node in its own process. By default the log goes to ./logs."""
    with handle_errors() as console:
        from rotorloop.launch import runs
        from rotorloop.launch.processes.placement import Scheduling

        options = runs.FlightOptions(
            scenario, settings or [], controller, timeout, log, csv, as_json
        )
        node_options = runs.NodeOptions(clock, speed, bus, key)
        sys.exit(runs.fly(options, node_options, headless, Scheduling(pin, priority), console))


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
    """Fly a scenario in one process, as fast as possible."""
    with handle_errors() as console:
        from rotorloop.launch import runs

        options = runs.FlightOptions(
            scenario, settings or [], controller, timeout, log, csv, as_json
        )
        sys.exit(runs.sim(options, console))


@commands.command()
def node(
    name: Annotated[
        Literal["plant", "controller", "recorder"], typer.Argument(help="The node to run.")
    ],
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
    """Run a single node, for example in a debugger. Give all three nodes the same scenario."""
    with handle_errors() as console:
        from rotorloop.launch import runs

        options = runs.FlightOptions(
            scenario, settings or [], controller, timeout, log, None, as_json
        )
        sys.exit(runs.node(name, options, runs.NodeOptions(clock, speed, bus, key), console))
