"""The `sweep` command, which flies many variations of a scenario."""

import json
import signal
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from rotorloop.launch.cli.options import (
    TIMEOUT,
    ControllerName,
    Json,
    ScenarioName,
    Settings,
    Timeout,
    handle_errors,
)
from rotorloop.launch.exit_status import ExitStatus
from rotorloop.scenario.errors import InputError

if TYPE_CHECKING:
    from rotorloop.launch.console import Console

commands = typer.Typer()

_VARY_HELP = (
    "A scenario key to vary, and its values: a list such as 1,2,3, grid(first,last,count), "
    "uniform(low,high), normal(mean,deviation), disc(radius) or attitude(). "
    "KEY*=... multiplies the scenario's value. May be repeated."
)


@commands.command()
def sweep(
    scenario: ScenarioName = "demo",
    vary: Annotated[list[str] | None, typer.Option(metavar="KEY=VALUES", help=_VARY_HELP)] = None,
    flights: Annotated[
        int | None,
        typer.Option(
            help="The number of flights; by default one for each combination of listed values, or "
            "at least 100 if any value is random."
        ),
    ] = None,
    require: Annotated[
        float,
        typer.Option(
            help="Exit with status 1 if the pass rate is below this fraction, from 0 to 1."
        ),
    ] = 0.0,
    controller: ControllerName = "python",
    settings: Settings = None,
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR", help="The folder for the results; by default, one inside ./sweeps."
        ),
    ] = None,
    fresh: Annotated[
        bool,
        typer.Option(
            "--fresh", help="Do not resume: move the folder's results aside, and fly every flight."
        ),
    ] = False,
    workers: Annotated[
        int | None,
        typer.Option(help="The number of worker processes; by default one per CPU core."),
    ] = None,
    scheduler: Annotated[
        str | None,
        typer.Option(
            metavar="ADDRESS", help="Run the flights on the Dask cluster with this scheduler."
        ),
    ] = None,
    as_json: Json = False,
    timeout: Timeout = TIMEOUT,
) -> None:
    """Fly many variations of a scenario, and analyse the failures."""
    with handle_errors() as console:
        from rotorloop.analysis.sweep import findings, report, run, store, table
        from rotorloop.analysis.sweep.design import design_sweep
        from rotorloop.scenario.load import parse_overrides
        from rotorloop.simulation.ensemble import axes

        if not 0 <= require <= 1:
            raise InputError(f"--require {require:g}: must be from 0 to 1; 99% is 0.99")
        signal.signal(signal.SIGTERM, signal.default_int_handler)
        overrides = parse_overrides(settings or [])
        design = design_sweep(
            scenario, axes.parse_settings(vary or []), overrides, controller, timeout
        )
        count = design.count(flights)
        folder = out or Path("sweeps") / f"{design.name}-{design.fingerprint}"
        page = folder / store.REPORT_FILE
        progress = _progress_printer(count, folder, console)
        try:
            with run.run_sweep(design, count, folder, workers, scheduler, fresh, progress) as rows:
                console.clear()
                found = findings.analyse(rows)
                page.write_bytes(report.report(design, rows, found))
        except KeyboardInterrupt:
            command = "the same command without --fresh" if fresh else "the same command"
            console.note(f"The rows so far are in {folder}; {command} goes on from there.")
            raise
        if as_json:
            result = {"flights": count, "pass_rate": rows.pass_rate, "interval": rows.interval}
            worst = [
                {key: row[key] for key in ("flight", "outcome", "reason", "digest", "command")}
                for row in found.worst
            ]
            influences = {each.name: each.explained_variance for each in found.influences}
            details = {"failures": found.failures, "worst": worst, "influences": influences}
            print(
                json.dumps(
                    result | details | {"rows": str(folder / table.ROWS_FILE), "report": str(page)}
                )
            )
        else:
            print(
                findings.describe(design.name, rows, found),
                f"Rows:  {folder / table.ROWS_FILE}",
                f"Plots: {page}",
                sep="\n",
            )
        if rows.pass_rate < require:
            console.note(f"rotorloop: {rows.pass_rate:.2%} passed, and {require:.2%} must")
            sys.exit(ExitStatus.FLIGHT_FAILED)


def _progress_printer(count: int, folder: Path, console: "Console") -> Callable[[int], None]:
    """Return a callback that shows the progress, given the number of finished flights."""
    # (flights done, time) at the first two calls. The speed is measured from the second, because
    # the first flights include compiling.
    samples: list[tuple[int, float]] = []

    def show(done: int) -> None:
        if done and not samples:
            console.note(f"{folder} holds {done:,} of the {count:,} flights already.")
        if samples and done <= samples[-1][0]:  # it has started again
            del samples[1:]
        if len(samples) < 2:
            samples.append((done, time.monotonic()))
            return
        start_count, start_time = samples[1]
        speed = (done - start_count) / (time.monotonic() - start_time)
        console.progress(
            f"{done:,} of {count:,} flights, {speed:.3g} a second, "
            f"{(count - done) / speed:.0f} s to go"
        )

    return show
