"""The command `parameters`, which writes an autopilot's parameters for a vehicle."""

from pathlib import Path
from typing import Annotated, Literal

import typer

from rotorloop.launch.cli.options import ScenarioName, Settings, handle_errors

commands = typer.Typer()


@commands.command()
def parameters(
    autopilot: Annotated[Literal["px4", "ardupilot"], typer.Argument(help="Whose parameters.")],
    scenario: ScenarioName = "demo",
    settings: Settings = None,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write to this file, and do not print.")
    ] = None,
) -> None:
    """Write PX4's or ArduPilot's parameters for the scenario's vehicle.

    They are its geometry, thrust curve, hover throttle, battery, limits and starting gains.
    """
    with handle_errors() as console:
        from rotorloop.scenario.load import parse_overrides
        from rotorloop.simulation.job import prepare

        job = prepare(scenario, parse_overrides(settings or []), autopilot)

        from rotorloop.simulation.autopilots.kinds import FIRMWARES
        from rotorloop.simulation.outputs import write_with_backup

        firmware = FIRMWARES[autopilot]
        text = f"# {firmware.name} starting values from rotorloop; no real vehicle has flown them\n"
        text += firmware.parameters.to_text(firmware.parameters.for_vehicle(job.scenario))
        if out:
            write_with_backup(out, text.encode())
            console.note(f"Wrote {out}")
        else:
            print(text, end="")
