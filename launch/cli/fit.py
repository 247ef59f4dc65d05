"""The commands that fit a vehicle to measurements."""

from pathlib import Path
from typing import Annotated

import typer

from rotorloop.launch.cli.options import Json, reporting

commands = typer.Typer()
_fit = typer.Typer(help="Make a vehicle file from measurements.", no_args_is_help=True)
commands.add_typer(_fit, name="fit")

Files = Annotated[list[Path], typer.Argument(metavar="FILE...", help="The measurements.")]
Base = Annotated[
    str,
    typer.Option(
        metavar="BASE", help="A bundled vehicle or vehicle file; it gives what the data cannot."
    ),
]
Out = Annotated[
    Path | None,
    typer.Option(
        metavar="FILE", help="Write the vehicle here, and a picture of the fit beside it."
    ),
]
Mass = Annotated[float | None, typer.Option(metavar="KG", help="The whole vehicle's mass.")]
Radius = Annotated[float | None, typer.Option(metavar="M", help="Half a propeller's diameter.")]
MaxSpeed = Annotated[
    float | None, typer.Option(metavar="RAD/S", help="The rotors' speed at full throttle.")
]
AirDensity = Annotated[
    float | None, typer.Option(metavar="KG/M^3", help="Where the data was taken; by default 1.225.")
]
Known = Annotated[
    list[str] | None,
    typer.Option(
        "--set", metavar="KEY=VALUE", help="A vehicle key that you know; it is not fitted."
    ),
]


@_fit.command("flight", help="Fit thrust and drag to flights: CSV files or logs.")
@_fit.command("rotor", help="Fit the rotor to thrust-stand tables or UIUC wind-tunnel files.")
def _run(
    context: typer.Context,
    files: Files,
    vehicle: Base = "heavy",
    out: Out = None,
    mass: Mass = None,
    radius: Radius = None,
    max_speed: MaxSpeed = None,
    air_density: AirDensity = None,
    settings: Known = None,
    as_json: Json = False,
) -> None:
    with reporting() as console:
        from rotorloop.analysis.fit.run import FitOptions, fit, known_keys
        from rotorloop.kernels.jit import on_compile

        on_compile(console.compiling)
        known = known_keys(settings or [], mass, radius, max_speed)
        request = FitOptions(files, vehicle, known, air_density, out, as_json)
        fit(str(context.info_name), request)
