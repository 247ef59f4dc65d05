"""The battery and the throttle curve: the command that gives a rotor speed, and the low battery."""

from rotorloop.bus.messages import BatteryReading
from rotorloop.controller.core.parameters import Parameters
from rotorloop.geometry.vector import clamp
from rotorloop.kernels.jit import kernel
from rotorloop.kernels.structs import Struct
from rotorloop.scenario.motor import drive_for, speed_at

STEERING_RESERVE = 0.1  # of the spare thrust
_MIN_VOLTAGE, _MAX_VOLTAGE = 0.1, 10.0  # of the rated one; readings are clamped to this range


class Supply(Struct):
    """The filtered readings of the battery. Both are 0 until the first reading."""

    voltage: float  # over `rated_voltage`
    rest_voltage: float  # V; what the pack would have without its load


@kernel
def read_battery(p: Parameters, supply: Supply, reading: BatteryReading) -> None:
    """Filter a new reading, and set the limits on thrust to what that voltage allows."""
    motors, rotors = p.motors, p.rotors
    at_rest = reading.voltage + motors.resistance * reading.current
    if not (reading.present and motors.rated_voltage > 0.0 and abs(at_rest) < 1e9):
        return
    voltage = clamp(reading.voltage / motors.rated_voltage, _MIN_VOLTAGE, _MAX_VOLTAGE)
    if supply.voltage == 0.0:
        supply.voltage, supply.rest_voltage = voltage, at_rest
    supply.voltage += motors.voltage_gain * (voltage - supply.voltage)
    supply.rest_voltage += motors.rest_gain * (at_rest - supply.rest_voltage)

    top_speed = speed_at(supply.voltage, motors.dead_band, motors.curvature)
    rotors.highest_thrust = max(top_speed * top_speed, rotors.lowest_thrust)
    busiest = 0.0
    for i in range(4):
        busiest = max(busiest, rotors.each[i].per_thrust)
    thrust = rotors.highest_thrust / (busiest * p.mass)
    p.limits.thrust = thrust
    p.limits.vertical_thrust = thrust - STEERING_RESERVE * max(thrust - p.gravity, 0.0)


@kernel
def is_battery_low(p: Parameters, supply: Supply) -> bool:
    return supply.voltage > 0.0 and max(supply.rest_voltage, 0.0) < p.motors.low_voltage


@kernel
def _is_linear(p: Parameters, supply: Supply) -> bool:
    """True if a command is the speed itself."""
    return supply.voltage == 0.0 and p.motors.dead_band == 0.0 and p.motors.curvature == 0.0


@kernel
def command_for(p: Parameters, supply: Supply, speed: float) -> float:
    """Return the motor command for a speed, which is a fraction of `motor.max_speed`."""
    if _is_linear(p, supply):
        return speed
    voltage = supply.voltage if supply.voltage > 0.0 else 1.0
    return clamp(drive_for(speed, p.motors.dead_band, p.motors.curvature) / voltage, 0.0, 1.0)


@kernel
def speed_of(p: Parameters, supply: Supply, command: float) -> float:
    """Return the inverse of `command_for`."""
    if _is_linear(p, supply):
        return command
    voltage = supply.voltage if supply.voltage > 0.0 else 1.0
    return speed_at(command * voltage, p.motors.dead_band, p.motors.curvature)
