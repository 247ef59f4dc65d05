"""The commands that check a controller: `replay` against a log, and `timing` against the clock."""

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
    handle_errors,
)
from rotorloop.launch.exit_status import ExitStatus
from rotorloop.scenario.errors import InputError, warn
from rotorloop.scenario.text import printable

_CONTROL_LAW_KEYS = tuple(
    f"controller.{name}"
    for name in ("gains", "compensation", "parameters", "law_rate", "law_delay", "preview")
)

commands = typer.Typer()


@commands.command()
def replay(
    log: Annotated[Path, typer.Argument(help="The flight log to replay.")],
    controller: Annotated[
        str | None,
        typer.Option(
            metavar="NAME|PATH",
            help="Give this controller the logged sensor readings, and compare its commands with "
            "the logged ones.",
        ),
    ] = None,
    tolerance: Annotated[
        float,
        typer.Option(
            help="With --controller, the largest allowed difference between motor commands, "
            "as a fraction of full scale, and between your signals, as a fraction of their peak."
        ),
    ] = 0.005,
    settings: Settings = None,
    as_json: Json = False,
    timeout: Timeout = TIMEOUT,
) -> None:
    """Replay a log, and check that the result is the same.

    By default this flies the log again and compares the trajectory's digest. With --controller, it
    compares that controller's commands with the logged ones.
    """
    with handle_errors():
        from rotorloop.analysis import replay
        from rotorloop.analysis.replay_inputs import overridden_warning
        from rotorloop.analysis.replay_text import describe
        from rotorloop.controller.targets.choice import choose
        from rotorloop.controller.targets.gain_use import unused_gains_warning
        from rotorloop.controller.targets.isolation import use_isolated
        from rotorloop.scenario.load import parse_overrides

        if not 0 <= tolerance <= 1:
            raise InputError(f"--tolerance {tolerance:g}: must be from 0 to 1; 0.005 is 0.5%")
        overrides = parse_overrides(settings or [])
        if any(key.partition(".")[0] == "expect" for key in overrides):
            warn("a replay compares with the log, and checks no bound of [expect]")
        info = replay.logged_info(log)
        scenario = replay.logged_scenario(log, overrides)
        result: replay.PlantReplay | replay.ControllerReplay
        if controller:
            spec = choose(controller)
            if warning := unused_gains_warning(spec, overrides, scenario.controller.compensation):
                warn(warning)
            if warning := overridden_warning(log, overrides):
                warn(warning)
            result = use_isolated(
                spec,
                scenario,
                timeout,
                lambda target: replay.replay_controller(log, target, tolerance, scenario),
            )
        else:
            if any(key.startswith(_CONTROL_LAW_KEYS) for key in overrides):
                warn(
                    "a law's parameters, timing and gains have no effect on the logged commands; "
                    "add --controller"
                )
            result = replay.replay_plant(log, scenario)
        changed = bool(overrides) or controller not in (None, info.get("controller"))
        reason = replay.likely_reason(result, info["release"], changed)
        if as_json:
            origin = {"logged_release": info["release"], "likely_reason": reason}
            print(json.dumps({"confirmed": result.confirmed, **result._asdict(), **origin}))
        else:
            print(printable(describe(result, controller, scenario.controller.rate)))
            if reason:
                print(f"  {printable(reason)}")
        sys.exit(ExitStatus.SUCCESS if result.confirmed else ExitStatus.FLIGHT_FAILED)


@commands.command()
def timing(
    scenario: ScenarioName = "demo",
    margin: Annotated[
        bool,
        typer.Option(
            "--margin",
            help="Instead of measuring timing, find the longest added delay and the lowest control "
            "rate that the flight survives.",
        ),
    ] = False,
    controller: ControllerName = "python",
    settings: Settings = None,
    rates: Annotated[
        str,
        typer.Option(
            help="The control rates to measure, in Hz; 0 is lockstep, as fast as possible."
        ),
    ] = "500,1000,2000,4000,0",
    seconds: Annotated[
        float, typer.Option(min=0.1, max=3600, help="The length of each run, in seconds.")
    ] = 2.0,
    rounds: Annotated[
        int,
        typer.Option(
            min=1, max=100, help="How many times to run the flight and then the echo at each rate."
        ),
    ] = 2,
    window: Annotated[
        bool, typer.Option("--window", help="Measure with the ground station open.")
    ] = False,
    plot: Annotated[
        Path, typer.Option(metavar="FILE", help="Write the plot to this PNG file.")
    ] = Path("timing.png"),
    as_json: Json = False,
    timeout: Timeout = TIMEOUT,
    pin: Pin = True,
    priority: Priority = False,
) -> None:
    """Measure latency, jitter and missed deadlines.

    An echo that makes the same socket calls is measured too, to show what the stack adds.
    """
    with handle_errors() as console:
        from rotorloop.scenario.load import parse_overrides

        overrides = parse_overrides(settings or [])
        if margin:
            from rotorloop.analysis.margins.search import Margins, describe
            from rotorloop.simulation.job import prepare

            job = prepare(scenario, overrides, controller)
            margins = Margins(job, timeout).find()
            print(json.dumps(margins) if as_json else describe(job, margins))
            sys.exit(ExitStatus.SUCCESS if margins["lowest_rate"] else ExitStatus.FLIGHT_FAILED)

        from rotorloop.launch.processes.placement import Scheduling
        from rotorloop.launch.timing import measure, show
        from rotorloop.simulation.outputs import claim_export

        claim_export(plot, b"\x89PNG")
        plan = measure.TimingPlan(
            scenario=scenario,
            overrides=overrides,
            controller=controller,
            rates=_parse_rates(rates),
            seconds=seconds,
            rounds=rounds,
            window=window,
            scheduling=Scheduling(pin, priority),
            timeout=timeout,
        )
        result = measure.measure(plan, console)
        if any(row["rate"] for row in result["rates"]):
            plot.write_bytes(show.plot(result))
            console.note(f"Wrote {plot}")
        print(json.dumps(result) if as_json else show.table(result))


def _parse_rates(text: str) -> list[int]:
    items = text.replace(",", " ").split()
    if not (items and all(item.isascii() and item.isdigit() and len(item) < 9 for item in items)):
        raise InputError(f"--rates {text}: expected whole numbers of Hz, such as 500,1000")
    return [int(item) for item in items]
