"""The battery in flight: the voltage and current that the motors' power leaves, and the charge."""

from typing import Annotated

from rotorloop.kernels.jit import kernel
from rotorloop.kernels.structs import Array, Struct
from rotorloop.scenario.battery import CELL_VOLTAGES, loaded_voltage

_SEGMENTS = len(CELL_VOLTAGES) - 1
_HOUR = 3600.0  # s


class Battery(Struct):
    """The parameters and the state of the pack."""

    exists: bool  # if not, the supply is ideal
    open_circuit: Annotated[Array[float], _SEGMENTS + 1]  # V; at even steps of the charge
    capacity: float  # A h
    resistance: float  # ohm
    rated_voltage: float  # V; `motor.voltage`
    efficiency: float
    # How much of a change in power one step follows. Without this short lag, motors that have none
    # of their own would make the voltage swing from step to step.
    smoothing: float

    charge: float  # from 0 to 1
    power: float  # W; what the motors ask for
    voltage: float  # V
    current: float  # A
    energy: float  # W h; delivered so far
    min_voltage: float  # V; so far


@kernel
def step_battery(battery: Battery, shaft_power: float, h: float) -> None:
    """Deliver the power for `shaft_power`, in W, over a time of `h`."""
    battery.power += battery.smoothing * (shaft_power / battery.efficiency - battery.power)
    battery.voltage = battery.current = 0.0
    if battery.charge > 0.0:
        place = _SEGMENTS * battery.charge
        i = min(int(place), _SEGMENTS - 1)
        below, above = battery.open_circuit[i], battery.open_circuit[i + 1]
        at_rest = below + (place - i) * (above - below)
        battery.voltage = loaded_voltage(at_rest, battery.resistance, battery.power)
        battery.current = battery.power / battery.voltage
        if battery.resistance * battery.current > 0.5 * at_rest:  # more power than the pack has
            battery.current = 0.5 * at_rest / battery.resistance
    drawn = battery.current * h / _HOUR
    battery.charge = max(battery.charge - drawn / battery.capacity, 0.0)
    battery.energy += battery.voltage * drawn
    battery.min_voltage = min(battery.min_voltage, battery.voltage)
