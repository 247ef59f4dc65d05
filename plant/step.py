"""The plant, one control tick at a time: `observe`, `deliver` any commands, then `advance`."""

from rotorloop.bus.messages import Command, Failsafe, Mode, Sensors, Setpoint, Truth
from rotorloop.geometry.rotation import body_z, exp, multiply, to_matrix, unrotate
from rotorloop.geometry.vector import E3, Vec3, dot, norm
from rotorloop.kernels.jit import kernel
from rotorloop.kernels.structs import Struct, clear
from rotorloop.plant.command_queue import CommandQueue, expect_answer, post_command, take_command
from rotorloop.plant.faults import Faults, update_faults
from rotorloop.plant.flight_monitor import EndReason, FlightMonitor, check_contact, check_tick
from rotorloop.plant.physics.air import Air, step_air
from rotorloop.plant.physics.airframe import Airflow, Airframe, step_airframe
from rotorloop.plant.physics.ground import Ground, measure_gaps, push_back
from rotorloop.plant.physics.rigid_body import Body, step_body
from rotorloop.plant.score import Score, score_tick
from rotorloop.plant.sensors.suite import SensorSuite, read_sensors

_RUNAWAY = 1e8  # m/s; from here squares overflow within a few steps


class Plant(Struct):
    rate: int  # Hz; of control ticks
    substeps: int  # plant steps per control tick
    h: float  # s; one plant step
    gravity: float  # m/s^2

    tick: int
    velocity_change: Vec3  # over the last step, to predict the next one's midpoint
    rate_change: Vec3
    body: Body
    airframe: Airframe
    ground: Ground
    score: Score
    monitor: FlightMonitor
    air: Air
    faults: Faults
    suite: SensorSuite
    command_queue: CommandQueue


@kernel
def observe(plant: Plant, sensors: Sensors) -> None:
    """What the controller is told at this tick, but for the setpoint."""
    tick, body = plant.tick, plant.body
    if tick == plant.faults.next_change:
        update_faults(plant.faults, tick, body, plant.airframe, plant.suite, plant.command_queue)
    clear(sensors)
    sensors.t, sensors.tick = tick / plant.rate, tick
    read_sensors(plant.suite, tick, body, plant.airframe, sensors)
    expect_answer(plant.command_queue, tick)


@kernel
def deliver(plant: Plant, command: Command) -> None:
    post_command(plant.command_queue, plant.tick, command)


@kernel
def advance(plant: Plant, setpoint: Setpoint, truth: Truth) -> bool:
    """Fill in this tick's `truth` and move on to the next; false if this tick was the last."""
    body, monitor = plant.body, plant.monitor
    take_command(plant.command_queue, plant.tick)
    step_air(plant.air, plant.tick, 1.0 / plant.rate, body.position, body.velocity)
    _describe(plant, setpoint, truth)
    on_mission = setpoint.mode == Mode.MISSION and truth.command.failsafe == Failsafe.NONE
    score_tick(plant.score, truth, on_mission)
    check_tick(monitor, truth, setpoint.mode, plant.command_queue.timed_out)
    for _ in range(plant.substeps):
        if monitor.end == EndReason.NOT_YET:
            _step(plant)
    if monitor.end != EndReason.NOT_YET:
        return False
    plant.tick += 1
    return True


@kernel
def _describe(plant: Plant, setpoint: Setpoint, truth: Truth) -> None:
    body, wanted = plant.body, setpoint.position
    truth.t, truth.tick = plant.tick / plant.rate, plant.tick
    truth.position, truth.velocity = body.position, body.velocity
    truth.attitude, truth.angular_velocity = body.attitude, body.angular_velocity
    truth.reference = (
        Vec3(wanted.x, wanted.y, max(wanted.z, 0.0)) if plant.ground.exists else wanted
    )
    for i in range(4):
        truth.rotors[i] = plant.airframe.rotors[i].speed
    truth.wind, truth.on_ground = plant.air.wind, plant.ground.touching
    truth.command = plant.command_queue.acting


@kernel
def _step(plant: Plant) -> None:
    body, h, faults = plant.body, plant.h, plant.faults
    velocity, rate = body.velocity, body.angular_velocity

    # Loads taken at the start of the step would make the whole plant first order. A midpoint
    # predicted from the last step's changes keeps it second order at one evaluation a step.
    mid_rate = rate + 0.5 * plant.rate_change
    mid_attitude = multiply(body.attitude, exp(0.5 * h * rate))
    airspeed = unrotate(mid_attitude, velocity + 0.5 * plant.velocity_change - plant.air.wind)
    height = body.position.z + 0.5 * h * velocity.z
    around = Airflow(airspeed, mid_rate, to_matrix(mid_attitude).z, height)
    loads = step_airframe(plant.airframe, plant.command_queue.acting, around, h)

    near_ground = plant.ground.exists and measure_gaps(plant.ground, body)
    world_force = faults.force - body.mass * plant.gravity * E3
    solved = step_body(body, h, loads.force, world_force, loads.moment + faults.moment, mid_rate)
    if near_ground:
        push_back(plant.ground, body, h)
        if plant.ground.touching:
            check_contact(plant.monitor, plant.tick, norm(velocity), body_z(body.attitude).z)

    plant.velocity_change, plant.rate_change = (
        body.velocity - velocity,
        body.angular_velocity - rate,
    )
    plant.suite.angle += body.turn
    plant.suite.impulse += unrotate(body.midpoint, plant.velocity_change + h * plant.gravity * E3)
    if not solved and dot(loads.moment, loads.moment) < 1e300:
        plant.monitor.end = EndReason.TOO_FAST
    elif not (solved and dot(body.velocity, body.velocity) < _RUNAWAY * _RUNAWAY):
        plant.monitor.end = EndReason.NOT_FINITE
