"""The commands that fit a vehicle to measurements."""

import contextlib
from collections.abc import Iterator
from pathlib import Path
from types import ModuleType
from typing import Annotated

import typer

from rotorloop.launch.cli.options import Json, handle_errors

commands = typer.Typer()
_fit = typer.Typer(
    help="Make a vehicle file from measurements, or check one.", no_args_is_help=True
)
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
        metavar="KG/M^3",
        help="The air density during the measurements; by default a log's own, or 1.225.",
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
Poles = Annotated[
    int | None,
    typer.Option(
        metavar="N",
        help="The number of poles of a motor, if the files hold electrical RPM; often 14.",
    ),
]
Wind = Annotated[
    str | None,
    typer.Option(
        metavar="EAST,NORTH",
        help="The steady wind during the flights: the air's speed along the world's x and y, in "
        "m/s.",
    ),
]


@_fit.command(
    "rotor", help="Fit the rotor to thrust-stand tables, UIUC wind-tunnel files or APC files."
)
def _rotor(
    files: Files,
    vehicle: BaseVehicle = "heavy",
    out: Out = None,
    mass: Mass = None,
    radius: Radius = None,
    max_speed: MaxSpeed = None,
    air_density: AirDensity = None,
    settings: KnownKeys = None,
    poles: Poles = None,
    as_json: Json = False,
) -> None:
    with _fitting() as run:
        known = run.known_keys(settings or [], mass, radius, max_speed)
        run.fit("rotor", run.FitOptions(files, vehicle, known, air_density, out, as_json, poles))


@_fit.command("flight", help="Fit the vehicle to flights: autopilots' logs, CSV files or own logs.")
def _flight(
    files: Files,
    vehicle: BaseVehicle = "heavy",
    out: Out = None,
    mass: Mass = None,
    radius: Radius = None,
    max_speed: MaxSpeed = None,
    air_density: AirDensity = None,
    settings: KnownKeys = None,
    poles: Poles = None,
    wind: Wind = None,
    as_json: Json = False,
) -> None:
    with _fitting() as run:
        known = run.known_keys(settings or [], mass, radius, max_speed)
        options = run.FitOptions(files, vehicle, known, air_density, out, as_json, poles)
        run.fit("flight", options._replace(wind=run.parse_wind(wind)))


@_fit.command("check", help="Score a vehicle on flights. Nothing is fitted.")
def _check(
    vehicle: Annotated[
        str, typer.Argument(metavar="VEHICLE", help="A bundled vehicle or a vehicle file.")
    ],
    files: Files,
    air_density: AirDensity = None,
    poles: Poles = None,
    wind: Wind = None,
    as_json: Json = False,
) -> None:
    with _fitting() as run:
        options = run.FitOptions(files, vehicle, {}, air_density, None, as_json, poles)
        run.check(options._replace(wind=run.parse_wind(wind)))


@contextlib.contextmanager
def _fitting() -> Iterator[ModuleType]:
    """Yield the module that fits, which is slow to import, with errors turned into messages."""
    with handle_errors():
        from rotorloop.analysis.fit import run

        yield run
