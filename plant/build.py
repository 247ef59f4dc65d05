"""From a scenario to the plant at tick 0."""

import numpy as np

from rotorloop.bus.messages import Command
from rotorloop.geometry.rotation import Quat, rotate
from rotorloop.geometry.vector import E1, apply, cross, horizontal, inverse, mat3, norm, vec3
from rotorloop.plant.faults import NEVER, Fault, FaultKind
from rotorloop.plant.noise import new_stream, normal3
from rotorloop.plant.physics.air import Air, Gust
from rotorloop.plant.physics.airframe import Airframe, Rotor, RotorModel
from rotorloop.plant.physics.rigid_body import Body
from rotorloop.plant.physics.rotor import Blades
from rotorloop.plant.sensors.build import build_sensors
from rotorloop.plant.sensors.suite import CHANNELS
from rotorloop.plant.step import Plant
from rotorloop.scenario import timeline, vehicle
from rotorloop.scenario.model import Scenario


def build_plant(scenario: Scenario) -> Plant:
    rate = scenario.controller.rate
    plant = Plant(
        rate=rate,
        substeps=scenario.plant.rate // rate,
        h=1 / scenario.plant.rate,
        gravity=scenario.world.gravity,
        body=build_body(scenario),
        airframe=build_airframe(scenario),
        air=build_air(scenario),
    )
    ground = plant.ground
    ground.exists, ground.reach = scenario.has_ground, scenario.plant.vehicle.arm
    ground.touching = scenario.starts_on_ground
    for foot, rotor in zip(ground.feet, plant.airframe.rotors, strict=True):
        foot.place = rotor.hub

    monitor = plant.monitor
    monitor.rate, monitor.crash_speed = rate, scenario.world.crash_speed
    monitor.last_tick = max(scenario.ticks(scenario.duration), 1) if scenario.duration else -1
    monitor.airborne, monitor.crash.tick = not scenario.starts_on_ground, -1

    faults = plant.faults
    faults.count, faults.bare_mass = len(scenario.faults), plant.body.mass
    for i, fault in enumerate(scenario.faults):
        faults.table[i] = build_fault(fault, scenario)

    _open_inbox(plant, scenario)
    build_sensors(plant.suite, scenario)
    return plant


def build_body(scenario: Scenario) -> Body:
    truth, initial, pivot = scenario.plant.vehicle, scenario.initial, scenario.world.pivot
    body = Body(
        mass=truth.mass,
        position=initial.position,
        velocity=initial.velocity,
        attitude=Quat(*initial.attitude),
        angular_velocity=initial.angular_velocity,
    )
    inertia = mat3(truth.inertia)
    if pivot is not None:
        body.pivoted, body.lever = True, -vec3(pivot)
        body.joint = body.position - rotate(body.attitude, body.lever)
        body.velocity = rotate(body.attitude, cross(body.angular_velocity, body.lever))
        shift = truth.mass * (np.dot(pivot, pivot) * np.eye(3) - np.outer(pivot, pivot))
        inertia = mat3(np.array(inertia) + shift)
    body.inertia, body.inverse_inertia = inertia, inverse(inertia)
    body.momentum = apply(inertia, body.angular_velocity)
    return body


def build_blades(rotor: vehicle.RotorConfig, air_density: float) -> Blades:
    profile = rotor.profile_drag / rotor.lift_slope
    scale, disc = rotor.scale_and_disc(air_density)
    return Blades(
        radius=rotor.radius,
        scale=scale,
        disc=disc,
        pitch=rotor.pitch,
        twist=rotor.twist,
        profile=profile,
        interference=rotor.interference,
        polar=profile * rotor.drag_rise / (1 + rotor.drag_rise * (1 - rotor.best_lift) ** 2),
        best_lift=rotor.best_lift,
        still_thrust=disc * rotor.hover_inflow**2,
    )


def build_airframe(scenario: Scenario) -> Airframe:
    truth, density = scenario.plant.vehicle, scenario.world.air_density
    thinning = density / vehicle.SEA_LEVEL_DENSITY
    model = RotorModel[scenario.plant.rotors.upper().replace("-", "_")]
    half_step = 0.5 / scenario.plant.rate
    airframe = Airframe(
        model=model,
        blades=build_blades(truth.rotor, density),
        thrust_coefficient=thinning * truth.rotor.thrust_coefficient,
        torque_coefficient=thinning * truth.rotor.torque_coefficient,
        rotor_drag=thinning * truth.rotor.drag,
        rotor_inertia=truth.rotor.inertia,
        max_speed=truth.motor.max_speed,
        decay_up=vehicle.decay(truth.motor.lag_up, half_step),
        decay_down=vehicle.decay(truth.motor.lag_down, half_step),
        ground_effect=scenario.has_ground and scenario.world.ground_effect,
    )
    if model == RotorModel.BLADE_ELEMENT:
        airframe.body_drag = 0.5 * density * vec3(truth.drag_area)
        airframe.descent_drag = 0.5 * density * truth.descent_area
    speed = truth.motor.max_speed * scenario.first_command(truth)
    hubs = vehicle.hub_positions(truth.arm)
    for i, (hub, spin) in enumerate(zip(hubs, vehicle.SPINS, strict=True)):
        airframe.rotors[i] = Rotor(hub=hub, spin=spin, health=1.0, speed=speed)
    return airframe


def build_air(scenario: Scenario) -> Air:
    world = scenario.world
    air = Air(
        turbulence=world.turbulence,
        gust_count=len(world.gusts),
        stream=new_stream(scenario.seed, "turbulence"),
    )
    set_wind(air, world.wind)
    if world.turbulence:  # drawn from the steady distribution, so that there is no calm at first
        air.once = normal3(air.stream)
        air.twice = 0.5 * (air.once + normal3(air.stream))
    for i, gust in enumerate(world.gusts):
        start, length = scenario.ticks(gust.at), scenario.ticks(gust.duration)
        air.gusts[i] = Gust(start=start, length=length, peak=gust.velocity)
    return air


def set_wind(air: Air, wind: tuple[float, float, float]) -> None:
    air.steady, level = vec3(wind), horizontal(vec3(wind))
    air.downwind = level / norm(level) if norm(level) > 1e-9 else E1


def _open_inbox(plant: Plant, scenario: Scenario) -> None:
    command_queue, truth = plant.command_queue, scenario.plant.vehicle
    command_queue.delay = command_queue.fresh_tick = scenario.controller.delay
    command_queue.timeout = max(scenario.ticks(scenario.plant.command_timeout), 1)
    command_queue.stream = new_stream(scenario.seed, "commands")
    extra = [scenario.ticks(f.delay) for f in scenario.faults if f.kind == "command-delay"]
    command_queue.mask = (1 << max(command_queue.delay + max(extra, default=0), 8).bit_length()) - 1
    for i in range(command_queue.mask + 1):
        command_queue.slots[i].filled_for = -1
    hover = scenario.first_command(truth)
    weight = truth.mass * scenario.world.gravity if hover else 0.0
    command_queue.acting = Command(tick=-1, motors=(hover,) * 4, thrust=weight)


def build_fault(fault: timeline.FaultConfig, scenario: Scenario) -> Fault:
    start = scenario.ticks(fault.at)
    built = Fault(
        kind=FaultKind[fault.kind.upper().replace("-", "_")],
        start=start,
        end=max(scenario.ticks(fault.at + fault.duration), start + 1) if fault.duration else NEVER,
    )
    if sensor := getattr(fault, "sensor", None):
        device, channel = timeline.SENSOR_TARGETS[sensor]
        built.part, built.channel = list(CHANNELS).index(device), CHANNELS[device].index(channel)
    match fault:
        case timeline.MotorFault():
            built.part, built.amount = fault.motor - 1, fault.thrust
        case timeline.SensorBias():
            built.vector = vec3(fault.offset)
        case timeline.SensorJump():
            built.vector, built.amount = vec3(fault.offset), fault.probability
        case timeline.CommandDelay():
            built.amount = scenario.ticks(fault.delay)
        case timeline.CommandDrop():
            built.amount = fault.probability
        case timeline.Push():
            built.vector, built.moment = vec3(fault.force), vec3(fault.moment)
        case timeline.Payload():
            built.amount = fault.mass
    return built
