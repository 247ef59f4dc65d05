"""Builds the plant's initial state from a scenario."""

import contextlib
import math
import mmap

import numpy as np

from rotorloop.bus.messages import Command
from rotorloop.geometry.rotation import Quat, rotate, unrotate
from rotorloop.geometry.vector import (
    E1,
    E3,
    ZERO,
    Vec3,
    apply,
    cross,
    horizontal,
    inverse,
    mat3,
    norm,
    vec3,
)
from rotorloop.kernels.structs import c_type, dtype
from rotorloop.plant.compliance import Compliance
from rotorloop.plant.faults import NEVER, Fault, FaultKind
from rotorloop.plant.flight_monitor import EndReason
from rotorloop.plant.noise import new_stream, normal3
from rotorloop.plant.payload import MassProperties
from rotorloop.plant.physics.air import Air, Gust
from rotorloop.plant.physics.airframe import Airframe, Rotor, RotorModel
from rotorloop.plant.physics.battery import Battery, step_battery
from rotorloop.plant.physics.rigid_body import Body
from rotorloop.plant.physics.rotor import Blades
from rotorloop.plant.sensors.build import build_sensors, set_motion_before_start
from rotorloop.plant.sensors.suite import IMU, channel_index, device_index
from rotorloop.plant.step import Plant, step_physics
from rotorloop.scenario import timeline, vehicle
from rotorloop.scenario.atmosphere import density_ratio
from rotorloop.scenario.battery import CELL_VOLTAGES
from rotorloop.scenario.clearances import geofence, landing_profile
from rotorloop.scenario.model import Scenario

_POWER_LAG = 0.005  # s
_MAX_POWER_SMOOTHING = 0.25


def build_plant(scenario: Scenario) -> Plant:
    """Return the plant at tick 0."""
    believed_sensors = scenario.sensors
    scenario = scenario.as_true()
    rate = scenario.controller.rate
    plant = _new_plant(
        rate=rate,
        substeps=scenario.plant.rate // rate,
        h=1 / scenario.plant.rate,
        gravity=scenario.world.gravity,
        body=build_body(scenario),
        airframe=build_airframe(scenario),
        air=build_air(scenario),
    )
    _connect_battery(plant, scenario)
    ground = plant.ground
    ground.exists = scenario.has_ground
    ground.foot_distance = scenario.plant.vehicle.frame.reach
    ground.touching = scenario.starts_on_ground
    for foot, rotor in zip(ground.feet, plant.airframe.rotors, strict=True):
        foot.position = horizontal(rotor.hub)

    monitor = plant.monitor
    monitor.rate = rate
    monitor.crash_speed = scenario.world.crash_speed
    monitor.last_tick = max(scenario.ticks(scenario.duration), 1) if scenario.duration else -1
    monitor.airborne = not scenario.starts_on_ground
    monitor.crash.tick = -1

    plant.compliance = Compliance(
        rate=rate,
        has_ground=scenario.has_ground,
        home=scenario.initial.position,
        fence_radius=geofence(scenario).radius,
        fence_ceiling=geofence(scenario).ceiling,
        flare_height=landing_profile(scenario).flare_height,
        tracks_position=scenario.mission.kind not in ("none", "attitude-180"),
    )

    faults = plant.faults
    faults.count = len(scenario.faults)
    faults.unloaded = MassProperties(mass=plant.body.mass, inertia=plant.body.inertia)
    for i, fault in enumerate(scenario.faults):
        faults.table[i] = build_fault(fault, scenario)

    _init_command_queue(plant, scenario)
    build_sensors(plant.suite, scenario, believed_sensors)
    if plant.suite.history_mask or plant.suite.devices[IMU].rate:
        set_motion_before_start(plant.suite, plant.body, *_initial_accelerations(plant))
    return plant


def _new_plant(**values: object) -> Plant:
    """Return `Plant(**values)`, without zeroing its ring buffers, which few flights use much of.

    The system does that for each page on its first use. It halves the time to set up a flight.
    """
    plant: Plant = c_type(Plant).from_buffer(mmap.mmap(-1, dtype(Plant).itemsize, mmap.MAP_PRIVATE))
    Plant.__init__(plant, **values)
    return plant


def _initial_accelerations(plant: Plant) -> tuple[Vec3, Vec3]:
    """Return the acceleration (world frame) and the specific force (body frame) at the start.

    In the air they come from one trial step of the physics, on a copy.
    """
    if plant.ground.touching:
        return ZERO, unrotate(plant.body.attitude, plant.gravity * E3)
    trial = _new_plant(h=plant.h, gravity=plant.gravity, body=plant.body, airframe=plant.airframe)
    trial.suite.devices[IMU].lever = plant.suite.devices[IMU].lever
    trial.air.wind = plant.air.steady_wind
    trial.command_queue.active = plant.command_queue.active
    with contextlib.suppress(ArithmeticError, ValueError):
        step_physics(trial)
        if trial.monitor.end_reason == EndReason.NOT_YET:
            return trial.velocity_change / plant.h, trial.suite.accelerometer_integral / plant.h
    return ZERO, ZERO  # the flight diverges in its first step, and reports that itself


def build_body(scenario: Scenario) -> Body:
    true_vehicle = scenario.plant.vehicle
    initial = scenario.initial
    pivot = scenario.world.pivot
    body = Body(
        mass=true_vehicle.mass,
        position=initial.position,
        velocity=initial.velocity,
        attitude=Quat(*initial.attitude),
        angular_velocity=initial.angular_velocity,
    )
    inertia = mat3(true_vehicle.inertia)
    if pivot is not None:
        body.pivoted = True
        body.lever = -vec3(pivot)
        body.joint = body.position - rotate(body.attitude, body.lever)
        body.velocity = rotate(body.attitude, cross(body.angular_velocity, body.lever))
        # The parallel-axis theorem.
        shift = true_vehicle.mass * (np.dot(pivot, pivot) * np.eye(3) - np.outer(pivot, pivot))
        inertia = mat3(np.array(inertia) + shift)
    body.inertia = inertia
    body.inverse_inertia = inverse(inertia)
    body.momentum = apply(inertia, body.angular_velocity)
    return body


def build_blades(rotor: vehicle.RotorConfig, air_density: float) -> Blades:
    profile = rotor.profile_drag / rotor.lift_slope
    scale, disc = rotor.scale_and_disc(air_density)
    return Blades(
        radius=rotor.radius,
        blade_factor=scale,
        disc_factor=disc,
        pitch=rotor.pitch,
        twist=rotor.twist,
        drag_over_slope=profile,
        interference=rotor.interference,
        polar_curvature=profile
        * rotor.drag_rise
        / (1 + rotor.drag_rise * (1 - rotor.best_lift) ** 2),
        best_lift=rotor.best_lift,
        static_thrust=disc * rotor.hover_inflow**2,
    )


def build_airframe(scenario: Scenario) -> Airframe:
    true_vehicle = scenario.plant.vehicle
    density = scenario.world.air_density
    scale = density / vehicle.SEA_LEVEL_DENSITY
    model = RotorModel[scenario.plant.rotors.upper().replace("-", "_")]
    half_step = 0.5 / scenario.plant.rate
    airframe = Airframe(
        model=model,
        blades=build_blades(true_vehicle.rotor, density),
        thrust_coefficient=scale * true_vehicle.rotor.thrust_coefficient,
        torque_coefficient=scale * true_vehicle.rotor.torque_coefficient,
        rotor_drag=scale * true_vehicle.rotor.drag,
        rotor_inertia=true_vehicle.rotor.inertia,
        max_speed=true_vehicle.motor.max_speed,
        dead_band=true_vehicle.motor.dead_band,
        curvature=true_vehicle.motor.curvature,
        decay_up=vehicle.decay(true_vehicle.motor.lag_up, half_step),
        decay_down=vehicle.decay(true_vehicle.motor.lag_down, half_step),
        ground_effect=scenario.has_ground and scenario.world.ground_effect,
        density_ratio=density_ratio(scenario.initial.position[2]),
        supply=1.0,
    )
    if model == RotorModel.BLADE_ELEMENT:
        airframe.body_drag = 0.5 * density * vec3(true_vehicle.drag_area)
        airframe.descent_drag = 0.5 * density * true_vehicle.descent_area
    frame = true_vehicle.frame
    for i, speed in enumerate(_initial_speeds(scenario)):
        airframe.rotors[i] = Rotor(
            hub=vec3(frame.hubs[i].tolist()),
            axis=true_vehicle.rotor_axes[i],
            spin=true_vehicle.rotor_spins[i],
            speed_factor=1.0,
            speed=airframe.max_speed * speed,
        )
    return airframe


def _connect_battery(plant: Plant, scenario: Scenario) -> None:
    """Give the plant its battery, if it has one, under the load of the rotors' first speeds."""
    true_vehicle = scenario.plant.vehicle
    if not (config := scenario.battery_of(true_vehicle)):
        return
    plant.battery = Battery(
        exists=True,
        open_circuit=tuple(config.cells * voltage for voltage in CELL_VOLTAGES),
        capacity=config.capacity,
        resistance=config.internal_resistance,
        rated_voltage=true_vehicle.rated_voltage,
        efficiency=true_vehicle.motor.efficiency,
        smoothing=min(1 - vehicle.decay(_POWER_LAG, plant.h), _MAX_POWER_SMOOTHING),
        charge=config.charge,
        power=true_vehicle.electrical_power(_initial_speeds(scenario), scenario.air_density),
        min_voltage=math.inf,
    )
    battery = plant.battery
    step_battery(battery, battery.efficiency * battery.power, 0.0)
    plant.airframe.supply = battery.voltage / battery.rated_voltage


def _starts_in_hover(scenario: Scenario) -> bool:
    return not scenario.starts_on_ground and scenario.mission.kind != "none"


def _initial_speeds(scenario: Scenario) -> list[float]:
    return (
        scenario.hover_speeds(scenario.plant.vehicle) if _starts_in_hover(scenario) else [0.0] * 4
    )


def build_air(scenario: Scenario) -> Air:
    world = scenario.world
    air = Air(
        turbulence=world.turbulence,
        gust_count=len(world.gusts),
        stream=new_stream(scenario.seed, "turbulence"),
    )
    set_wind(air, world.wind)
    if world.turbulence:
        # Start from the stationary distribution, so that the flight does not begin in a calm.
        air.first_lag = normal3(air.stream)
        air.second_lag = 0.5 * (air.first_lag + normal3(air.stream))
    for i, gust in enumerate(world.gusts):
        start = scenario.ticks(gust.at)
        duration = scenario.ticks(gust.duration)
        air.gusts[i] = Gust(start=start, duration=duration, peak=gust.velocity)
    return air


def set_wind(air: Air, wind: tuple[float, float, float]) -> None:
    """Set the steady wind, and align the turbulence's longitudinal axis with it."""
    air.steady_wind = vec3(wind)
    horizontal_wind = horizontal(vec3(wind))
    air.downwind = horizontal_wind / norm(horizontal_wind) if norm(horizontal_wind) > 1e-9 else E1


def _init_command_queue(plant: Plant, scenario: Scenario) -> None:
    """Size the command queue, and set the command that acts until the first one arrives."""
    queue = plant.command_queue
    true_vehicle = scenario.plant.vehicle
    queue.delay = queue.last_update_tick = scenario.controller.delay
    queue.timeout = max(scenario.ticks(scenario.plant.command_timeout), 1)
    queue.stream = new_stream(scenario.seed, "commands")
    fault_delays = [scenario.ticks(f.delay) for f in scenario.faults if f.kind == "command-delay"]
    longest_delay = queue.delay + max(fault_delays, default=0)
    slot_count = 1 << max(longest_delay, 8).bit_length()  # a power of two, and at least 16
    queue.mask = slot_count - 1
    for i in range(slot_count):
        queue.slots[i].act_tick = -1
    queue.active = Command(tick=-1)
    if _starts_in_hover(scenario):
        weight = true_vehicle.mass * scenario.world.gravity
        queue.active = Command(
            tick=-1, motors=tuple(scenario.hover_commands(true_vehicle)), thrust=weight
        )


def build_fault(fault: timeline.FaultConfig, scenario: Scenario) -> Fault:
    """Return the entry of the plant's fault table for one fault of the scenario."""
    start = scenario.ticks(fault.at)
    entry = Fault(
        kind=FaultKind[fault.kind.upper().replace("-", "_")],
        start=start,
        end=max(scenario.ticks(fault.at + fault.duration), start + 1) if fault.duration else NEVER,
    )
    if sensor := getattr(fault, "sensor", None):
        device, channel = timeline.SENSOR_TARGETS[sensor]
        entry.target = device_index(device)
        entry.channel = channel_index(device, channel)
    match fault:
        case timeline.MotorFault():
            entry.target = fault.motor - 1
            entry.amount = fault.thrust
        case timeline.SensorBias():
            entry.vector = vec3(fault.offset)
        case timeline.SensorDrift():
            entry.vector = vec3(fault.rate) / scenario.controller.rate
        case timeline.SensorJump():
            entry.vector = vec3(fault.offset)
            entry.amount = fault.probability
        case timeline.CommandDelay():
            entry.amount = scenario.ticks(fault.delay)
        case timeline.CommandDrop():
            entry.amount = fault.probability
        case timeline.Push():
            entry.vector = vec3(fault.force)
            entry.moment = vec3(fault.moment)
        case timeline.Payload():
            entry.amount = fault.mass
            entry.vector = scenario.plant.vehicle.lever_arm(fault.position)
    return entry
