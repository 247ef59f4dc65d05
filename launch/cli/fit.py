"""The commands that fit a vehicle to measurements."""

from pathlib import Path
from typing import Annotated

import typer

from rotorloop.launch.cli.options import Json, handle_errors

commands = typer.Typer()
_fit = typer.Typer(help="Make a vehicle file from measurements.", no_args_is_help=True)
commands.add_typer(_fit, name="fit")

Files = Annotated[
    list[Path], typer.Argument(metavar="FILE...", help="The files that hold the measurements.")
]
BaseVehicle = Annotated[
    str,
    typer.Option(
        metavar="BASE",
        help="The bundled vehicle or vehicle file to start from. It supplies the values that the "
        "data cannot determine.",
    ),
]
Out = Annotated[
    Path | None,
    typer.Option(
        metavar="FILE",
        help="Write the fitted vehicle to this file, and a plot of the fit beside it.",
    ),
]
Mass = Annotated[float | None, typer.Option(metavar="KG", help="The total mass of the vehicle.")]
Radius = Annotated[
    float | None, typer.Option(metavar="M", help="The rotor radius: half a propeller's diameter.")
]
MaxSpeed = Annotated[
    float | None, typer.Option(metavar="RAD/S", help="The rotor speed at full throttle.")
]
AirDensity = Annotated[
    float | None,
    typer.Option(
        metavar="KG/M^3", help="The air density during the measurements; by default 1.225."
    ),
]
KnownKeys = Annotated[
    list[str] | None,
    typer.Option(
        "--set",
        metavar="KEY=VALUE",
        help="Set a vehicle key to a known value instead of fitting it; may be repeated.",
    ),
]


@_fit.command("flight", help="Fit thrust and drag to flights: CSV files or logs.")
@_fit.command("rotor", help="Fit the rotor to thrust-stand tables or UIUC wind-tunnel files.")
def _run(
    context: typer.Context,
    files: Files,
    vehicle: BaseVehicle = "heavy",
    out: Out = None,
    mass: Mass = None,
    radius: Radius = None,
    max_speed: MaxSpeed = None,
    air_density: AirDensity = None,
    settings: KnownKeys = None,
    as_json: Json = False,
) -> None:
    with handle_errors() as console:
        from rotorloop.analysis.fit.run import FitOptions, fit, known_keys
        from rotorloop.kernels.jit import on_compile

        on_compile(console.compiling)
        known = known_keys(settings or [], mass, radius, max_speed)
        options = FitOptions(files, vehicle, known, air_density, out, as_json)
        fit(str(context.info_name), options)
