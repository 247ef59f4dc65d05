"""The command `margins`, which measures how far a controller is from instability."""

import json
import sys
from pathlib import Path
from typing import Annotated, Any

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
from rotorloop.scenario.text import printable

# Each column's heading, the keys of its margin and its frequency, and the margin's unit.
_COLUMNS = (
    ("phase margin", "phase_margin_deg", "crossover_hz", "deg"),
    ("gain margin (up)", "gain_margin_db", "phase_crossover_hz", "dB"),
    ("gain reduction margin (down)", "gain_reduction_margin_db", "gain_reduction_hz", "dB"),
)

commands = typer.Typer()


@commands.command()
def margins(
    scenario: ScenarioName = "demo",
    controller: ControllerName = "python",
    settings: Settings = None,
    require_phase: Annotated[
        float | None,
        typer.Option(metavar="DEG", help="Exit with 1 unless each axis has this phase margin."),
    ] = None,
    require_gain: Annotated[
        float | None,
        typer.Option(
            metavar="DB",
            help="Exit with 1 unless each axis's gain can both rise and fall by this much.",
        ),
    ] = None,
    search: Annotated[
        bool,
        typer.Option(
            help="Also find the longest added delay and the lowest control rate that the scenario "
            "survives, which takes about fifteen flights of it."
        ),
    ] = True,
    plot: Annotated[
        Path, typer.Option(metavar="FILE", help="Write the Bode plots to this PNG file.")
    ] = Path("margins.png"),
    as_json: Json = False,
    timeout: Timeout = TIMEOUT,
) -> None:
    """Measure the phase and gain margins of any controller.

    In a hover, a small signal is added to the controller's output on each axis in turn.
    """

    def report(text: str) -> None:
        if not as_json:
            print(text, flush=True)

    with handle_errors() as console:
        from rotorloop.analysis.margins.actuators import AXES
        from rotorloop.analysis.margins.bode import draw_bode
        from rotorloop.analysis.margins.search import Margins, conclusion
        from rotorloop.analysis.margins.verdict import measure_margins
        from rotorloop.scenario.load import parse_overrides
        from rotorloop.simulation.job import prepare
        from rotorloop.simulation.outputs import claim_export, write_with_backup

        if not 0 <= (require_phase or 0) <= 180:
            raise InputError(f"--require-phase {require_phase:g}: must be from 0 to 180 degrees")
        if not 0 <= (require_gain or 0) <= 200:
            raise InputError(f"--require-gain {require_gain:g}: must be from 0 to 200 dB")
        job = prepare(scenario, parse_overrides(settings or []), controller)
        claim_export(plot, b"\x89PNG")
        if plot.suffix.lower() not in ("", ".png"):
            raise InputError(f"--plot {plot}: is to be a PNG picture; end its name with .png")

        measured = measure_margins(job, timeout, console.progress)
        console.clear()
        axes = {axis: measured.figures(axis) for axis in AXES}
        title = printable(f"{job.name}, flown by {controller}: {measured.hover}")
        report(f"{title}\n{_table(axes)}" if measured.loops else title)

        survival: dict[str, Any] = {"added_delay": None, "lowest_rate": None, "flights": []}
        if search and measured.loops:
            console.note("Searching for the delay and rate margins; --no-search leaves them out.")
            survival = Margins(job, timeout).find()
            sentence = printable(conclusion(job, survival))
            report(sentence)
            title += f"\n{sentence}"
        if measured.loops:
            write_with_backup(plot, draw_bode(measured, title))
            console.note(f"Wrote {plot}")

        failures = measured.failures(require_phase, require_gain)
        for failure in failures:
            report(f"FAILED: {failure}")
        if as_json:
            verdict = {"hover": measured.hover, "passed": not failures, "failures": failures}
            print(json.dumps(axes | survival | verdict))
        sys.exit(ExitStatus.FLIGHT_FAILED if failures else ExitStatus.SUCCESS)


def _table(axes: dict[str, dict[str, Any]]) -> str:
    from rotorloop.launch.console import format_table

    rows = [["", *(heading for heading, *_ in _COLUMNS)]]
    notes = []
    for axis, figures in axes.items():
        rows.append([axis, *(_cell(figures, *keys) for _, *keys in _COLUMNS)])
        if len(crossovers := figures["crossovers"]) > 1:
            cells = ", ".join(_cell(crossover, *_COLUMNS[0][1:]) for crossover in crossovers)
            notes.append(f"{axis} has {len(crossovers)} crossovers: {cells}")
    return "\n".join([format_table(rows), *notes])


def _cell(figures: dict[str, Any], margin: str, frequency: str, unit: str) -> str:
    if figures[margin] is not None:
        return f"{figures[margin]:.1f} {unit} at {figures[frequency]:.3g} Hz"
    if figures["problem"]:
        return "unknown"
    least = figures["at_least"][margin]
    return f"over {int(least)} {unit}" if least else "none"
