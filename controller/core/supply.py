"""The battery and the throttle curve: the command that gives a rotor speed, and the low battery."""

from rotorloop.bus.messages import BatteryReading
from rotorloop.controller.core.parameters import Parameters
from rotorloop.geometry.vector import clamp
from rotorloop.kernels.jit import kernel
from rotorloop.kernels.structs import Struct
from rotorloop.scenario.motor import drive_for, speed_at

STEERING_RESERVE = 0.1  # of the spare thrust
_MIN_VOLTAGE = 0.1  # a smaller reading counts as this, since 0 stands for no reading
_MIN_AT_REST, _MAX_AT_REST = 0.7, 1.2  # of the full voltage; an empty pack has 0.78


class Supply(Struct):
    """The filtered readings of the battery. Each is 0 until it has had one."""

    voltage: float  # over `rated_voltage`
    rest_voltage: float  # V; what the pack would have without its load


@kernel
def read_battery(p: Parameters, supply: Supply, reading: BatteryReading) -> None:
    """Filter a new reading, and set the limits on thrust to what that voltage allows.

    A reading that this pack cannot give changes no command, but a low one is a low battery.
    """
    motors, rotors = p.motors, p.rotors
    at_rest = reading.voltage + motors.resistance * reading.current
    if not (reading.present and motors.rated_voltage > 0.0 and abs(at_rest) < 1e9):
        return
    supply.rest_voltage = _filtered(supply.rest_voltage, at_rest, motors.rest_gain)
    if not _MIN_AT_REST * motors.full_voltage < at_rest < _MAX_AT_REST * motors.full_voltage:
        return
    voltage = reading.voltage / motors.rated_voltage
    supply.voltage = _filtered(supply.voltage, voltage, motors.voltage_gain)

    top_speed = speed_at(supply.voltage, motors.dead_band, motors.curvature)
    rotors.highest_thrust = max(top_speed * top_speed, rotors.lowest_thrust)
    busiest = 0.0
    for i in range(4):
        busiest = max(busiest, rotors.each[i].per_thrust)
    thrust = rotors.highest_thrust / (busiest * p.mass)
    p.limits.thrust = thrust
    p.limits.vertical_thrust = thrust - STEERING_RESERVE * max(thrust - p.gravity, 0.0)


@kernel
def _filtered(last: float, reading: float, gain: float) -> float:
    value = max(reading, _MIN_VOLTAGE)
    return value if last == 0.0 else last + gain * (value - last)


@kernel
def is_battery_low(p: Parameters, supply: Supply) -> bool:
    return 0.0 < supply.rest_voltage < p.motors.low_voltage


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
