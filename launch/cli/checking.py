"""The commands that check a controller: against a log, and against the clock."""

import json
import sys
from pathlib import Path
from typing import Annotated

import typer

from rotorloop.launch.cli.options import TIMEOUT, Json, Settings, Timeout, reporting
from rotorloop.launch.status import Status
from rotorloop.scenario.errors import InputError

commands = typer.Typer()


@commands.command()
def replay(
    log: Annotated[Path, typer.Argument(help="A flight log.")],
    controller: Annotated[
        str | None,
        typer.Option(metavar="NAME|PATH", help="Feed it the logged sensors, and compare commands."),
    ] = None,
    tolerance: Annotated[float, typer.Option(help="As a share of a motor's full scale.")] = 0.005,
    settings: Settings = None,
    as_json: Json = False,
    timeout: Timeout = TIMEOUT,
) -> None:
    """Fly a log again, and confirm its digest or a controller's commands."""
    with reporting() as console:
        from rotorloop.controller.targets.choice import choose
        from rotorloop.controller.targets.guard import start_guarded
        from rotorloop.geometry.jit import on_compile
        from rotorloop.launch import replay
        from rotorloop.scenario.load import parse_overrides

        if not 0 <= tolerance <= 1:
            raise InputError(f"--tolerance {tolerance:g}: must be from 0 to 1; 0.005 is 0.5%")
        on_compile(console.compiling)
        scenario = replay.scenario_of(log, parse_overrides(settings or []))
        result: replay.Reflown | replay.Compared
        if controller:
            with start_guarded(choose(controller), scenario, timeout) as target:
                result = replay.compare(log, target, tolerance, scenario.controller.rate)
        else:
            result = replay.refly(log, scenario)
        if as_json:
            print(json.dumps({"confirmed": result.confirmed, **result._asdict()}))
        else:
            print(replay.describe(result, controller, scenario.controller.rate))
        sys.exit(Status.FLOWN if result.confirmed else Status.NOT_AS_ASKED)
