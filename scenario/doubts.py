"""Warnings about a scenario that can be flown, but is probably not what its author meant."""

import itertools
import math
from collections.abc import Iterator

from rotorloop.geometry.vector import norm
from rotorloop.scenario.errors import warn
from rotorloop.scenario.fields import Section
from rotorloop.scenario.mission import KEYS
from rotorloop.scenario.model import Scenario
from rotorloop.scenario.sensors import DEVICES

_MAX_USUAL_YAW = 2.01 * math.pi  # rad
_MAX_USUAL_YAW_RATE = 20.0  # rad/s
_MAX_USUAL_GYRO_RANGE = 120.0  # rad/s; gyros have ranges from 125 to 4,000 degrees a second
_MAX_USUAL_REACH = 15.0  # rotor radii, from the centre of mass to a hub
_MAX_USUAL_LEVER = 5.0  # times that reach, to a sensor or a payload
_MIN_USUAL_SPACING = 1.8  # rotor radii between two hubs; a radius is often only known roughly
_MAX_USUAL_SUPPLY = 1.7  # the full pack's voltage over the one that the motor's speed is given at


def warn_of_doubts(scenario: Scenario) -> None:
    checks = (_unused_keys, _unused_offsets, _battery, _degrees, _lengths, _overlap, _reversed_yaw)
    for check in checks:
        for message in check(scenario):
            warn(message)


def _unused_keys(scenario: Scenario) -> Iterator[str]:
    """Yield a sentence for each key that is set, but that the mission or the suite ignores."""
    mission = scenario.mission
    given = mission.model_dump(exclude_defaults=True).keys() - {"kind", "autostart"}
    for name in sorted(given - KEYS[mission.kind]):
        yield f'mission.{name} has no effect with mission.kind = "{mission.kind}"'
    controller = scenario.controller
    rounded = controller.law_delay_ticks / controller.rate
    if controller.law_delay and not math.isclose(controller.law_delay, rounded):
        yield f"controller.law_delay is rounded to whole control ticks: {rounded:g} s"
    suite = scenario.sensors.suite
    absent = {name for devices in DEVICES.values() for name in devices} - set(DEVICES[suite])
    # A vehicle file says where each sensor is mounted, whichever suite is flown.
    unused = [
        f"plant.sensors.{name}"
        for name, table in scenario.plant.sensors.items()
        if name in absent and not (len(table) == 1 and isinstance(table.get("position"), list))
    ]
    if suite != "gnss" and scenario.controller.initial_error.model_dump(exclude_defaults=True):
        unused.append("controller.initial_error")
    for name in unused:
        yield f'{name} has no effect with sensors.suite = "{suite}"'


def _unused_offsets(scenario: Scenario) -> Iterator[str]:
    """Yield a sentence for each fault that puts its error on axes that the sensor lacks."""
    for number, fault in enumerate(scenario.faults, 1):
        if getattr(fault, "sensor", None) in ("barometer", "battery"):
            for name in ("offset", "rate"):
                error = getattr(fault, name, None)
                if error and any(error) and not error[2]:
                    yield f"faults[{number}].{name} has no effect on this sensor; give one number"


def _battery(scenario: Scenario) -> Iterator[str]:
    """Yield a sentence if a battery is not simulated, or does not suit its motors."""
    believed, true = scenario.vehicle, scenario.plant.vehicle
    if not (believed.battery or true.battery):
        is_own = "/" in believed.preset  # a fit to a thrust stand writes the motor's two keys
        given = {
            "controller.low_battery": _is_set(scenario.controller, "low_battery"),
            "vehicle.motor.voltage": _is_set(believed.motor, "voltage") and not is_own,
            "vehicle.motor.efficiency": _is_set(believed.motor, "efficiency") and not is_own,
            "sensors.battery": _is_set(scenario.as_true().sensors, "battery"),
        }
        for name in itertools.compress(given, given.values()):
            yield f"{name} has no effect without vehicle.battery"
    elif scenario.plant.rotors == "ideal":
        yield 'vehicle.battery has no effect with plant.rotors = "ideal"'
    elif not true.battery:
        yield "plant.vehicle has no battery, so the true supply is ideal; set plant.vehicle.battery"
    elif (full := true.battery.open_circuit_voltage(1)) > _MAX_USUAL_SUPPLY * true.rated_voltage:
        yield (
            f"{_table(scenario, 'motor')}.motor.voltage = {true.rated_voltage:g} is that of the "
            f"whole pack, not of a cell; at this pack's {full:.3g} V the rotors turn "
            f"{full / true.rated_voltage:.1f} times as fast as motor.max_speed"
        )


def _is_set(section: Section, name: str) -> bool:
    return bool(getattr(section, name) != type(section).model_fields[name].default)


def _table(scenario: Scenario, *keys: str) -> str:
    """Name the table that gave the true vehicle these keys."""
    same = all(getattr(scenario.vehicle, k) == getattr(scenario.plant.vehicle, k) for k in keys)
    return "vehicle" if same else "plant.vehicle"


def _degrees(scenario: Scenario) -> Iterator[str]:
    """Yield a sentence for each angle that is possible in radians, but likely to be in degrees."""
    angles = {
        "mission.yaw": (scenario.mission.yaw, _MAX_USUAL_YAW),
        "mission.yaw_rate": (scenario.mission.yaw_rate, _MAX_USUAL_YAW_RATE),
        "controller.limits.yaw_rate": (scenario.controller.limits.yaw_rate, _MAX_USUAL_YAW_RATE),
        "sensors.imu.gyro.range": (scenario.sensors.imu.gyro.range, _MAX_USUAL_GYRO_RANGE),
    }
    for number, command in enumerate(scenario.commands, 1):
        angles[f"commands[{number}].yaw"] = (command.yaw, _MAX_USUAL_YAW)
    for name, (value, usual) in angles.items():
        if value and abs(value) > usual:
            yield (
                f"{name} = {value:g} is in radians; if you meant degrees, "
                f"write {math.radians(value):.4g}"
            )


def _lengths(scenario: Scenario) -> Iterator[str]:
    """Yield a sentence for each point of the vehicle that is more likely to be in cm or mm."""
    vehicle, sensors = scenario.plant.vehicle, scenario.as_true().sensors
    reach = vehicle.frame.reach
    if vehicle.rotor_positions and reach > _MAX_USUAL_REACH * vehicle.rotor.radius:
        yield (
            f"{_table(scenario, 'rotor_positions')}.rotor_positions puts a rotor of radius "
            f"{vehicle.rotor.radius:g} m {reach:.3g} m from the centre of mass; its unit is m"
        )
    points = {f"sensors.{name}.position": mount for name, mount in sensors.mounts.items()}
    for number, fault in enumerate(scenario.faults, 1):
        if fault.kind == "payload":
            points[f"faults[{number}].position"] = fault.position
    for name, point in points.items():
        if (length := norm(vehicle.lever_arm(point))) > _MAX_USUAL_LEVER * reach:
            yield (
                f"{name} is {length:.3g} m from the centre of mass, and the rotors only "
                f"{reach:.3g} m; it is in the body frame, and its unit is m"
            )


def _overlap(scenario: Scenario) -> Iterator[str]:
    vehicle = scenario.plant.vehicle
    if hubs := vehicle.rotor_positions:
        spacing = min(math.dist(a[:2], b[:2]) for a, b in itertools.combinations(hubs, 2))
        if spacing < _MIN_USUAL_SPACING * vehicle.rotor.radius:
            yield (
                f"{_table(scenario, 'rotor_positions')}.rotor_positions puts two rotors of radius "
                f"{vehicle.rotor.radius:g} m only {spacing:.3g} m apart; the thrust that "
                "overlapping rotors lose is not simulated"
            )


def _reversed_yaw(scenario: Scenario) -> Iterator[str]:
    """Yield a sentence if the yaw response is non-minimum phase, which few gains can hold."""
    vehicle = scenario.plant.vehicle
    frame = vehicle.frame
    # To yaw counter-clockwise, an upright frame speeds up its clockwise rotors.
    if vehicle.rotor.inertia and frame.mixer[:, 3] @ frame.spins > 0:
        table = _table(scenario, "rotor_axes", "rotor_spins")
        yield (
            f"{table}.rotor_axes lean against the rotors' own torque, and outweigh it, so each yaw "
            "begins the wrong way and the heading may oscillate; check them and rotor_spins, and "
            "run `rotorloop margins`"
        )
