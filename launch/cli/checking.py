"""The commands that check a controller: against a log, and against the clock."""

import json
import sys
from pathlib import Path
from typing import Annotated

import typer

from rotorloop.launch.cli.options import (
    TIMEOUT,
    ControllerName,
    Json,
    Pin,
    Priority,
    ScenarioName,
    Settings,
    Timeout,
    reporting,
)
from rotorloop.launch.exit_status import ExitStatus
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
        from rotorloop.analysis import replay
        from rotorloop.controller.targets.choice import choose
        from rotorloop.controller.targets.isolation import start_isolated
        from rotorloop.kernels.jit import on_compile
        from rotorloop.scenario.load import parse_overrides

        if not 0 <= tolerance <= 1:
            raise InputError(f"--tolerance {tolerance:g}: must be from 0 to 1; 0.005 is 0.5%")
        on_compile(console.compiling)
        scenario = replay.scenario_of(log, parse_overrides(settings or []))
        result: replay.Reflown | replay.Compared
        if controller:
            with start_isolated(choose(controller), scenario, timeout) as target:
                result = replay.compare(log, target, tolerance, scenario.controller.rate)
        else:
            result = replay.refly(log, scenario)
        if as_json:
            print(json.dumps({"confirmed": result.confirmed, **result._asdict()}))
        else:
            print(replay.describe(result, controller, scenario.controller.rate))
        sys.exit(ExitStatus.FLOWN if result.confirmed else ExitStatus.NOT_AS_ASKED)


@commands.command()
def timing(
    scenario: ScenarioName = "demo",
    margin: Annotated[
        bool, typer.Option("--margin", help="Find the delay and rate that it survives, instead.")
    ] = False,
    controller: ControllerName = "python",
    settings: Settings = None,
    rates: Annotated[
        str, typer.Option(help="Control rates in Hz; 0 is lockstep, flat out.")
    ] = "500,1000,2000,4000,0",
    seconds: Annotated[float, typer.Option(min=0.1, max=3600, help="Of each run.")] = 2.0,
    rounds: Annotated[int, typer.Option(min=1, max=100, help="Of stack and echo in turn.")] = 2,
    window: Annotated[bool, typer.Option("--window", help="With the ground station open.")] = False,
    plot: Annotated[Path, typer.Option(metavar="FILE", help="The PNG to write.")] = Path(
        "timing.png"
    ),
    as_json: Json = False,
    timeout: Timeout = TIMEOUT,
    pin: Pin = True,
    priority: Priority = False,
) -> None:
    """Measure latency, jitter and missed deadlines beside a bare ZeroMQ echo."""
    with reporting() as console:
        from rotorloop.kernels.jit import on_compile
        from rotorloop.scenario.load import parse_overrides

        on_compile(console.compiling)
        overrides = parse_overrides(settings or [])
        if margin:
            from rotorloop.analysis.margin import Margins, describe
            from rotorloop.simulation.job import prepare

            job = prepare(scenario, overrides, controller)
            found = Margins(job, timeout).find()
            print(json.dumps(found) if as_json else describe(job, found))
            sys.exit(ExitStatus.FLOWN if found["lowest_rate"] else ExitStatus.NOT_AS_ASKED)

        from rotorloop.launch.processes.placement import Scheduling
        from rotorloop.launch.timing import measure, show
        from rotorloop.simulation.outputs import claim_export

        claim_export(plot, b"\x89PNG")
        how = _rates(rates), seconds, rounds, window, Scheduling(pin, priority), timeout
        result = measure.measure(measure.TimingPlan(scenario, overrides, controller, *how), console)
        if any(row["rate"] for row in result["rates"]):
            plot.write_bytes(show.plot(result))
            console.note(f"Wrote {plot}")
        print(json.dumps(result) if as_json else show.table(result))


def _rates(text: str) -> list[int]:
    words = text.replace(",", " ").split()
    if not (words and all(word.isascii() and word.isdigit() and len(word) < 9 for word in words)):
        raise InputError(f"--rates {text}: expected whole numbers of Hz, such as 500,1000")
    return [int(word) for word in words]
