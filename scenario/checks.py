"""Checks of a scenario that involve several keys."""

import math
from collections.abc import Iterator

import numpy as np

from rotorloop.scenario.model import MAX_DELAY_TICKS, Scenario
from rotorloop.scenario.timeline import SENSOR_TARGETS
from rotorloop.scenario.user_controller import MAX_PREVIEW_ROWS
from rotorloop.scenario.vehicle import MIN_THRUST_TO_WEIGHT, SEA_LEVEL_DENSITY, VehicleConfig

_THIN_AIR = 0.9  # of the density at sea level
_MAX_USUAL_RESISTANCE = 2.0  # ohm
_UNEVEN_SHARE = 0.26  # of the weight, on one rotor


def problems(scenario: Scenario) -> Iterator[str]:
    """Yield one sentence for each reason why the scenario cannot be flown."""
    truth = scenario.as_true()
    if truth.sensors.suite != scenario.sensors.suite:
        yield "plant.sensors.suite cannot differ from sensors.suite; to lose a sensor, use a fault"
    if scenario.has_ground and not truth.has_ground:
        yield "plant.world cannot take away the ground that the mission lands on; set it in world"
    for name, vehicle in (("vehicle", scenario.vehicle), ("plant.vehicle", scenario.plant.vehicle)):
        if vehicle.frame.problem:
            yield f"{name} cannot be controlled: {vehicle.frame.problem}"
    yield from _thrust_problems(scenario, truth)
    yield from _law_problems(scenario)
    for check in (_rate_problems, _start_problems, _mission_problems):
        yield from check(scenario)
        if truth is not scenario:
            yield from (f"with plant.world and plant.sensors, {p}" for p in check(truth))
    yield from fault_problems(truth)
    yield from _command_problems(scenario)


def _rate_problems(scenario: Scenario) -> Iterator[str]:
    plant, control = scenario.plant.rate, scenario.controller.rate
    if plant % control:
        options = _nearest_divisors(plant, control)
        yield f"controller.rate = {control} must divide plant.rate = {plant}; try {options}"
    for name in scenario.devices:
        device = getattr(scenario.sensors, name)
        if scenario.ticks(device.delay) > MAX_DELAY_TICKS:
            yield f"sensors.{name}.delay is over the limit of {MAX_DELAY_TICKS} control ticks"


def _nearest_divisors(whole: int, wanted: int) -> str:
    divisors = [rate for rate in range(1, whole + 1) if whole % rate == 0]
    lower = [rate for rate in divisors if rate < wanted]
    higher = [rate for rate in divisors if rate > wanted]
    return " or ".join(map(str, lower[-1:] + higher[:1]))


def _law_problems(scenario: Scenario) -> Iterator[str]:
    controller = scenario.controller
    rate, law_rate = controller.rate, controller.law_rate
    if law_rate and rate % law_rate:
        options = _nearest_divisors(rate, law_rate)
        yield (
            f"controller.law_rate = {law_rate} must divide controller.rate = {rate}; try {options}"
        )
    elif controller.law_delay_ticks > controller.law_ticks:
        yield (
            f"controller.law_delay = {controller.law_delay:g} is longer than the law's period of "
            f"{controller.law_ticks / rate:g} s; lower it, or controller.law_rate"
        )
    if controller.cpu_clock and not controller.delay:
        yield "controller.cpu_clock needs a controller.delay of 1 or more, as time to compute"
    if preview := controller.preview:
        ticks = max(scenario.ticks(preview.step), 1)
        if not math.isclose(ticks, preview.step * rate):
            yield (
                f"controller.preview.step = {preview.step:g} must be a whole number of control "
                f"ticks; try {ticks / rate:.10g}"
            )
        elif not 1 < preview.row_count <= MAX_PREVIEW_ROWS:
            yield (
                f"controller.preview.horizon = {preview.horizon:g} must be from 1 to "
                f"{MAX_PREVIEW_ROWS - 1} times its step of {preview.step:g} s"
            )


def _thrust_problems(scenario: Scenario, truth: Scenario) -> Iterator[str]:
    if scenario.plant.rotors == "ideal" or scenario.mission.kind == "none":
        return
    if truth.world.pivot is not None:
        return
    for name, vehicle, flight in (
        ("vehicle", scenario.vehicle, scenario),
        ("plant.vehicle", scenario.plant.vehicle, truth),
    ):
        world = flight.world
        thrust = vehicle.max_thrust(flight.air_density)
        weight = vehicle.mass * world.gravity
        if MIN_THRUST_TO_WEIGHT * weight > thrust:
            yield (
                f"{name}.mass = {vehicle.mass:g} is too heavy to hover: it weighs {weight:.3g} N "
                f"and its rotors give {thrust:.3g} N, less 1% for steering; keep it below "
                f"{thrust / (MIN_THRUST_TO_WEIGHT * world.gravity):.3g} kg or raise "
                f"{name}.motor.max_speed{_lost_thrust(name, vehicle, flight.air_density)}"
            )
    idle, hover = scenario.vehicle.motor.lowest_speed, min(scenario.hover_speeds(scenario.vehicle))
    if 0 < hover <= idle:
        motor = scenario.vehicle.motor
        cause = f"idle = {idle:g}" if idle == motor.idle else f"dead_band = {motor.dead_band:g}"
        yield (
            f"vehicle.motor.{cause} lifts the vehicle, whose slowest rotor hovers at "
            f"{hover:.3g} of max_speed, so it could never come down level; bring it nearer to 0"
        )


def _lost_thrust(name: str, vehicle: VehicleConfig, air_density: float) -> str:
    """Say what keeps the rotors from their full thrust, if anything does."""
    share, battery = vehicle.frame.hover_share, vehicle.battery
    causes = ""
    if air_density < _THIN_AIR * SEA_LEVEL_DENSITY:
        causes += f"; the air at the start is thin, at {air_density:.3g} kg/m^3"
    if share > _UNEVEN_SHARE:
        causes += f"; on this frame one rotor carries {share:.0%} of the weight"
    fraction = vehicle.max_thrust(air_density) * share / vehicle.rotor_thrust(air_density)
    if battery and fraction < 1:
        causes += (
            f"; {name}.battery, with {battery.cells} cells at a charge of {battery.charge:g} and "
            f"{battery.internal_resistance:.3g} ohm, leaves {fraction:.0%} of their thrust"
        )
        if battery.internal_resistance >= _MAX_USUAL_RESISTANCE:
            causes += " (the resistance is in ohm, not milliohm)"
    return causes


def _start_problems(scenario: Scenario) -> Iterator[str]:
    initial, world = scenario.initial, scenario.world
    if scenario.has_ground and initial.position[2] < 0:
        yield (
            f"initial.position = {list(initial.position)} is under the ground; z points up, "
            "so use z >= 0 or set world.ground = false"
        )
    if world.pivot is not None and any(initial.velocity):
        yield "initial.velocity follows from the rotation on world.pivot; leave it out"
    if scenario.sensors.suite == "gnss":
        if math.hypot(*world.magnetic_field[:2]) < 1e-6:
            yield "world.magnetic_field needs a horizontal part of 1e-6 T or more to give a heading"
        if world.gravity < 0.1:
            yield 'sensors.suite = "gnss" needs world.gravity to find the vertical; use "mocap"'


def _mission_problems(scenario: Scenario) -> Iterator[str]:
    mission = scenario.mission
    if mission.kind == "file" and not mission.path:
        yield 'mission.kind = "file" needs mission.path'
    if mission.kind == "waypoints" and not mission.points:
        yield 'mission.kind = "waypoints" needs mission.points = [[x, y, z], ...]'
    if not mission.autostart and (mission.kind == "none" or not scenario.starts_on_ground):
        yield "mission.autostart = false needs a mission, and a start on the ground"
    if mission.kind == "attitude-180" and scenario.starts_on_ground:
        yield 'mission.kind = "attitude-180" turns the vehicle over; set world.ground = false'


def fault_problems(scenario: Scenario) -> Iterator[str]:
    """Yield one sentence for each fault that cannot act in this scenario."""
    suite = scenario.sensors.suite
    for number, fault in enumerate(scenario.faults, 1):
        sensor = getattr(fault, "sensor", None)
        if sensor == "battery" and sensor not in scenario.devices:
            yield f"faults[{number}]: there is no battery to read; set vehicle.battery"
        elif sensor and SENSOR_TARGETS[sensor][0] not in scenario.devices:
            devices = ", ".join(scenario.devices)
            yield f'faults[{number}].sensor = "{sensor}" is not in the {suite} suite ({devices})'
        if fault.kind == "motor" and scenario.plant.rotors == "ideal":
            yield f'faults[{number}]: ideal rotors have no motors; use plant.rotors = "quadratic"'
        if fault.kind == "payload" and scenario.world.pivot is not None:
            yield f"faults[{number}]: a payload cannot change on world.pivot; leave one of them out"
        if fault.kind == "command-delay" and scenario.ticks(fault.delay) > MAX_DELAY_TICKS:
            yield f"faults[{number}].delay is over the limit of {MAX_DELAY_TICKS} control ticks"
    yield from _payload_problems(scenario)


def _payload_problems(scenario: Scenario) -> Iterator[str]:
    vehicle = scenario.plant.vehicle
    payloads = [
        (fault.at, fault.at + (fault.duration or math.inf), fault)
        for fault in scenario.faults
        if fault.kind == "payload"
    ]
    for time in sorted({t for start, end, _ in payloads for t in (start, end)}):
        active = [fault for start, end, fault in payloads if start <= time < end]
        carried = sum(fault.mass for fault in active)
        if vehicle.mass + carried <= 0:
            yield (
                f"faults: by {time:g} s payloads release {-carried:g} kg, "
                f"but the vehicle has only {vehicle.mass:g} kg"
            )
        elif any(fault.position for fault in active):
            levers = np.array([vehicle.lever_arm(fault.position) for fault in active])
            masses = np.array([fault.mass for fault in active])
            first = masses @ levers
            second = levers.T * masses @ levers - np.outer(first, first) / (vehicle.mass + carried)
            if np.linalg.eigvalsh(vehicle.inertia + second.trace() * np.eye(3) - second)[0] <= 0:
                yield (
                    f"faults: by {time:g} s payloads release more inertia than the vehicle has; "
                    "put each position nearer to the centre of mass"
                )


def _command_problems(scenario: Scenario) -> Iterator[str]:
    commands = scenario.commands
    if commands and scenario.mission.kind in ("none", "attitude-180"):
        yield f'commands need a mission that follows positions, not "{scenario.mission.kind}"'
    for number, command in enumerate(commands, 1):
        if scenario.has_ground and command.position and command.position[2] < 0:
            yield f"commands[{number}].position = {list(command.position)} is under the ground"
        if command.action == "land" and not scenario.has_ground:
            yield f"commands[{number}]: there is no ground to land on; set world.ground = true"
    if commands and scenario.duration is None:
        last = sorted(commands, key=lambda command: command.at)[-1]
        if last.action in ("hold", "goto"):
            yield f"commands: after the last {last.action} the flight never ends; set a duration"
