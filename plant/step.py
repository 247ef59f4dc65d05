"""The plant, one control tick at a time: `observe`, `deliver` any commands, then `advance`."""

import math

from rotorloop.bus.messages import Command, Failsafe, Mode, Sensors, Setpoint, Truth
from rotorloop.geometry.rotation import body_z, exp, multiply, to_matrix, unrotate
from rotorloop.geometry.vector import E3, Vec3, cross, dot, norm
from rotorloop.kernels.jit import kernel, shared_kernel
from rotorloop.kernels.structs import Struct, clear
from rotorloop.plant.command_queue import (
    CommandQueue,
    enqueue_command,
    schedule_answer,
    update_active_command,
)
from rotorloop.plant.compliance import Compliance, check_compliance
from rotorloop.plant.faults import Faults, update_faults
from rotorloop.plant.flight_monitor import EndReason, FlightMonitor, check_contact, check_tick
from rotorloop.plant.payload import set_load
from rotorloop.plant.physics.air import Air, step_air
from rotorloop.plant.physics.airframe import Airflow, Airframe, step_airframe
from rotorloop.plant.physics.battery import Battery, step_battery
from rotorloop.plant.physics.ground import Ground, lowest_gap, measure_gaps, resolve_contact
from rotorloop.plant.physics.rigid_body import Body, own_motion, step_body
from rotorloop.plant.score import Score, score_tick
from rotorloop.plant.sensors.suite import IMU, SensorSuite, read_sensors
from rotorloop.scenario.atmosphere import density_ratio

_MAX_SPEED = 1e8  # m/s; from here squares overflow within a few steps


class Plant(Struct):
    """The whole state of the simulated world."""

    rate: int  # Hz; of control ticks
    substeps: int  # plant steps per control tick
    h: float  # s; one plant step
    gravity: float  # m/s^2

    tick: int
    velocity_change: Vec3  # over the last step, to predict the next one's midpoint
    rate_change: Vec3  # the same for the angular velocity
    body: Body
    airframe: Airframe
    battery: Battery
    ground: Ground
    score: Score
    compliance: Compliance
    monitor: FlightMonitor
    air: Air
    faults: Faults
    suite: SensorSuite
    command_queue: CommandQueue


@kernel
def observe(plant: Plant, sensors: Sensors) -> None:
    """Start a tick: update the faults and fill in `sensors`, except for the setpoint."""
    tick = plant.tick
    body = plant.body
    if tick == plant.faults.next_change:
        update_faults(plant.faults, tick, plant.airframe, plant.suite, plant.command_queue)
        if not body.pivoted:
            set_load(plant.faults.loaded, body, plant.airframe, plant.ground)
    clear(sensors)
    sensors.t = tick / plant.rate
    sensors.tick = tick
    read_sensors(plant.suite, tick, body, plant.airframe, plant.battery, sensors)
    schedule_answer(plant.command_queue, tick)


@kernel
def deliver(plant: Plant, command: Command) -> None:
    """Queue the controller's answer to this tick or an earlier one."""
    enqueue_command(plant.command_queue, plant.tick, command)


@shared_kernel
def advance(plant: Plant, setpoint: Setpoint, truth: Truth) -> bool:
    """Fill in this tick's `truth` and integrate to the next. Return false if the flight ended."""
    body = plant.body
    monitor = plant.monitor
    update_active_command(plant.command_queue, plant.tick)
    step_air(plant.air, plant.tick, 1.0 / plant.rate, body.position, body.velocity)
    fill_truth(plant, setpoint, truth)
    on_mission = setpoint.mode == Mode.MISSION and truth.command.failsafe == Failsafe.NONE
    score_tick(plant.score, truth, on_mission)
    check_compliance(plant.compliance, truth, setpoint)
    lowest_foot = math.inf if monitor.airborne else lowest_gap(plant.ground, body)
    check_tick(monitor, truth, setpoint.mode, plant.command_queue.timed_out, lowest_foot)
    for _ in range(plant.substeps):
        if monitor.end_reason == EndReason.NOT_YET:
            step_physics(plant)
    if monitor.end_reason != EndReason.NOT_YET:
        return False
    plant.tick += 1
    return True


@kernel
def fill_truth(plant: Plant, setpoint: Setpoint, truth: Truth) -> None:
    """Fill in the present state, with the wind and the command of the latest tick."""
    body = plant.body
    reference = setpoint.position
    truth.t = plant.tick / plant.rate
    truth.tick = plant.tick
    truth.position, truth.velocity = own_motion(body)
    truth.attitude = body.attitude
    truth.angular_velocity = body.angular_velocity
    truth.reference = (
        Vec3(reference.x, reference.y, max(reference.z, 0.0)) if plant.ground.exists else reference
    )
    for i in range(4):
        truth.rotors[i] = plant.airframe.rotors[i].speed
    truth.wind = plant.air.wind
    truth.on_ground = plant.ground.touching
    truth.command = plant.command_queue.active
    battery, logged = plant.battery, truth.battery
    if battery.exists:
        logged.present = True
        logged.voltage, logged.current = battery.voltage, battery.current
        logged.charge, logged.energy = battery.charge, battery.energy


@kernel
def step_physics(plant: Plant) -> None:
    """Integrate the physics over one plant step."""
    body = plant.body
    h = plant.h
    faults = plant.faults
    velocity = body.velocity
    rate = body.angular_velocity

    # Loads taken at the start of the step would make the whole plant first order. A midpoint
    # predicted from the last step's changes keeps it second order at one evaluation a step.
    mid_rate = rate + 0.5 * plant.rate_change
    mid_attitude = multiply(body.attitude, exp(0.5 * h * rate))
    airspeed = unrotate(mid_attitude, velocity + 0.5 * plant.velocity_change - plant.air.wind)
    height = body.position.z + 0.5 * h * velocity.z
    plant.airframe.density_ratio = density_ratio(height)
    airflow = Airflow(airspeed, mid_rate, to_matrix(mid_attitude).z, height)
    loads = step_airframe(plant.airframe, plant.command_queue.active, airflow, h)
    if plant.battery.exists:
        step_battery(plant.battery, plant.airframe.shaft_power, h)
        plant.airframe.supply = plant.battery.voltage / plant.battery.rated_voltage

    near_ground = plant.ground.exists and measure_gaps(plant.ground, body)
    world_force = faults.force - body.mass * plant.gravity * E3
    converged = step_body(body, h, loads.force, world_force, loads.moment + faults.moment, mid_rate)
    if near_ground:
        resolve_contact(plant.ground, body, h)
        if plant.ground.touching:
            check_contact(plant.monitor, plant.tick, norm(velocity), body_z(body.attitude).z)

    plant.velocity_change = body.velocity - velocity
    plant.rate_change = body.angular_velocity - rate
    _integrate_imu(plant)
    # With a finite moment, the integrator fails only if the body turns too far in one step.
    if not converged and dot(loads.moment, loads.moment) < 1e300:
        plant.monitor.end_reason = EndReason.TOO_FAST
    elif not (converged and dot(body.velocity, body.velocity) < _MAX_SPEED * _MAX_SPEED):
        plant.monitor.end_reason = EndReason.NOT_FINITE


@kernel
def _integrate_imu(plant: Plant) -> None:
    """Add the last step to what a perfect IMU has measured where it is mounted."""
    body, suite, h = plant.body, plant.suite, plant.h
    turn = body.step_rotation
    suite.gyro_integral += turn
    suite.accelerometer_integral += unrotate(
        body.midpoint, plant.velocity_change + h * plant.gravity * E3
    )
    lever = body.own_center + suite.devices[IMU].lever
    if dot(lever, lever) > 0.0:  # the tangential and the centripetal acceleration
        suite.accelerometer_integral += (
            cross(plant.rate_change, lever) + cross(turn, cross(turn, lever)) / h
        )
