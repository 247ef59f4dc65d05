"""Fits a scenario to an autopilot: its sensors, its rates and its place on the Earth."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

from pymavlink.mavextra import get_mag_field_ef

from rotorloop.geometry.geodetic import Geodetic
from rotorloop.scenario.errors import InputError, warn
from rotorloop.scenario.fields import merge
from rotorloop.scenario.load import (
    SCENARIOS,
    ScenarioSource,
    bundled,
    lookup,
    read_source,
    to_changes,
)
from rotorloop.scenario.model import Scenario, WorldConfig
from rotorloop.simulation.autopilots.firmware import Firmware
from rotorloop.simulation.autopilots.kinds import FIRMWARES
from rotorloop.simulation.autopilots.mission.route import read_route
from rotorloop.simulation.autopilots.parameters import choose_parameters

_DEFAULT_HOME = 47.397742, 8.545594, 488.0  # near Zurich, where PX4's own simulators start
_PLANT_RATE = 1000  # Hz; about
_MAX_LATITUDE = 80.0  # degrees; nearer to a pole, a compass is of little use
_TESLA = 1e-4  # in a gauss
TRACKING_FIGURES = (
    *("position_rms", "position_max", "position_final"),
    *("mission_rms", "mission_max", "stray_max"),
)


def implied_settings(
    name: str, source: ScenarioSource, overrides: Mapping[str, Any]
) -> dict[str, Any]:
    """Return the overrides that the autopilot `name` needs, besides those that the user gave."""
    changes, own = to_changes(overrides), read_source(source)
    written = merge(own, changes)
    implied: dict[str, Any] = {}
    if lookup(changes, "sensors.suite") is None:
        implied["sensors.suite"] = "gnss"
        suite = lookup(own, "sensors.suite")
        if suite not in (None, "gnss") and str(source) not in bundled(SCENARIOS):
            warn(f'{FIRMWARES[name].name} flies on the "gnss" suite, and not on "{suite}"')
    rate = lookup(written, "controller.rate")
    if rate is None:
        rate = implied["controller.rate"] = FIRMWARES[name].rate
    if lookup(written, "plant.rate") is None and isinstance(rate, int) and rate > 0:
        implied["plant.rate"] = rate * max(round(_PLANT_RATE / rate), 1)
    return implied


def adapt_scenario(name: str, scenario: Scenario) -> Scenario:
    """Return `scenario` with a home, and the magnetic field there. Raises `InputError`."""
    firmware = FIRMWARES[name]
    if problem := next(_problems(firmware, scenario), None):
        raise InputError(f"{firmware.name} cannot fly this scenario: {problem}")
    route = read_route(scenario)
    home = scenario.world.home or (route and route.home) or _DEFAULT_HOME
    if abs(home[0]) > _MAX_LATITUDE:
        raise InputError(f"world.home: {firmware.name} needs a latitude within 80 degrees")
    changes = {"home": home}
    if scenario.world.magnetic_field == WorldConfig().magnetic_field:
        changes["magnetic_field"] = _magnetic_field(home)
    adapted = scenario.model_copy(update={"world": scenario.world.model_copy(update=changes)})
    choose_parameters(firmware, adapted)  # so that a wrong one is found before anything starts
    return adapted


def _magnetic_field(home: Geodetic) -> tuple[float, float, float]:
    """Return the Earth's field as east, north and up. An autopilot checks it against its map."""
    declination, inclination, gauss = get_mag_field_ef(home[0], math.remainder(home[1], 360))
    east, down, strength = math.radians(declination), math.radians(inclination), _TESLA * gauss
    level = strength * math.cos(down)
    return level * math.sin(east), level * math.cos(east), -strength * math.sin(down)


def _problems(firmware: type[Firmware], scenario: Scenario) -> Iterator[str]:
    truth, initial = scenario.as_true(), scenario.initial
    if scenario.sensors.suite != "gnss":
        yield 'it needs sensors.suite = "gnss"'
    if not truth.starts_on_ground or any(initial.velocity) or any(initial.angular_velocity):
        yield "it must start at rest on the ground, to align its estimator; take out [initial]"
    if scenario.plant.rotors == "ideal":
        yield 'it commands motors, which plant.rotors = "ideal" has not'
    if scenario.mission.kind in ("none", "attitude-180"):
        yield f'mission.kind = "{scenario.mission.kind}" gives it no position to fly to'
    rate, (lowest, highest) = scenario.controller.rate, firmware.rate_range
    if not lowest <= rate <= highest:
        yield f"it needs a controller.rate from {lowest} to {highest}, and this is {rate}"
    if truth.rate_of(truth.sensors.imu) < rate:
        yield "it needs a reading of the IMU at every tick; take out sensors.imu.rate"
    for number, fault in enumerate(scenario.faults, 1):
        if problem := firmware.fault_problem(fault):
            yield f"faults[{number}] would not reach it: {problem}"
    if not scenario.mission.autostart:
        if scenario.commands:
            yield "with mission.autostart = false, all commands come from your ground station"
        for figure in TRACKING_FIGURES:
            if getattr(scenario.expect, figure) is not None:
                yield f"with mission.autostart = false there is no reference for expect.{figure}"
