"""The command that flies many flights."""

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
    reporting,
)
from rotorloop.launch.exit_status import ExitStatus
from rotorloop.scenario.errors import InputError

if TYPE_CHECKING:
    from rotorloop.launch.console import Console

commands = typer.Typer()

_VARY = (
    "A key and its values: 1,2,3, grid(first,last,count), uniform(low,high), "
    "normal(mean,deviation), disc(radius) or attitude(). KEY*=... multiplies the scenario's value. "
    "May be repeated."
)


@commands.command()
def sweep(
    scenario: ScenarioName = "demo",
    vary: Annotated[list[str] | None, typer.Option(metavar="KEY=VALUES", help=_VARY)] = None,
    flights: Annotated[
        int | None, typer.Option(help="How many; by default the grid, or 100 draws.")
    ] = None,
    require: Annotated[float, typer.Option(help="Exit 1 below this pass rate, from 0 to 1.")] = 0.0,
    controller: ControllerName = "python",
    settings: Settings = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="By default, in ./sweeps.")
    ] = None,
    workers: Annotated[int | None, typer.Option(help="Processes; by default one a core.")] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Fly on this Dask cluster.")
    ] = None,
    as_json: Json = False,
    timeout: Timeout = TIMEOUT,
) -> None:
    """Fly many variations of a scenario, and find how often and why they fail."""
    with reporting() as console:
        from rotorloop.analysis.sweep import axes, findings, report, run, table
        from rotorloop.analysis.sweep.design import design_sweep
        from rotorloop.kernels.jit import on_compile
        from rotorloop.scenario.load import parse_overrides

        if not 0 <= require <= 1:
            raise InputError(f"--require {require:g}: must be from 0 to 1; 99% is 0.99")
        on_compile(console.compiling)
        signal.signal(signal.SIGTERM, signal.default_int_handler)
        overrides = parse_overrides(settings or [])
        design = design_sweep(
            scenario, axes.parse_settings(vary or []), overrides, controller, timeout
        )
        count = design.count(flights)
        folder = out or Path("sweeps") / f"{design.name}-{design.fingerprint}"
        try:
            run.run_sweep(
                design, count, folder, workers, scheduler, _progress(count, folder, console)
            )
        except KeyboardInterrupt:
            console.note(f"The rows so far are in {folder}; the same command goes on from there.")
            raise
        console.clear()

        rows, page = table.Table(folder / table.ROWS, count), folder / "report.html"
        found = findings.study(rows)
        page.write_bytes(report.report(design, rows, found))
        if as_json:
            result = {"flights": count, "pass_rate": rows.pass_rate, "interval": rows.interval}
            worst = [
                {key: row[key] for key in ("flight", "outcome", "reason", "digest", "command")}
                for row in found.worst
            ]
            influences = {each.name: each.share for each in found.influences}
            details = {"failures": found.failures, "worst": worst, "influences": influences}
            print(
                json.dumps(
                    result | details | {"rows": str(folder / table.ROWS), "report": str(page)}
                )
            )
        else:
            print(
                findings.describe(design.name, rows, found),
                f"Rows:  {folder / table.ROWS}",
                f"Plots: {page}",
                sep="\n",
            )
        if rows.pass_rate < require:
            console.note(f"rotorloop: {rows.pass_rate:.2%} passed, and {require:.2%} must")
            sys.exit(ExitStatus.NOT_AS_ASKED)


def _progress(count: int, folder: Path, console: "Console") -> Callable[[int], None]:
    marks: list[tuple[int, float]] = []  # at the start, and after the first flights, which compile

    def show(done: int) -> None:
        if done and not marks:
            console.note(f"{folder} holds {min(done, count):,} of the {count:,} flights already.")
        if len(marks) < 2:
            marks.append((done, time.monotonic()))
            return
        speed = (done - marks[1][0]) / (time.monotonic() - marks[1][1])
        console.progress(
            f"{done:,} of {count:,} flights, {speed:.3g} a second, "
            f"{(count - done) / speed:.0f} s to go"
        )

    return show
