"""An attitude setpoint from 3-2-1 Euler angles."""

from rotorloop.bus.messages import AttitudeSetpoint
from rotorloop.geometry.rotation import IDENTITY, exp, multiply, unrotate
from rotorloop.geometry.vector import E1, E2, E3, ZERO, cross
from rotorloop.guidance.segment import Motion
from rotorloop.kernels.jit import kernel


@kernel
def follow_angles(angles: Motion, setpoint: AttitudeSetpoint) -> None:
    """`angles` holds roll, pitch and yaw; they are applied as yaw, then pitch, then roll."""
    orientation, rate, acceleration = IDENTITY, ZERO, ZERO
    for axis in (E3, E2, E1):
        turn, turning = exp(axis * angles.position), axis * angles.velocity
        orientation, carried = multiply(orientation, turn), unrotate(turn, rate)
        rate = carried + turning
        acceleration = (
            unrotate(turn, acceleration) + cross(carried, turning) + axis * angles.acceleration
        )
    setpoint.present, setpoint.orientation = True, orientation
    setpoint.angular_velocity, setpoint.angular_acceleration = rate, acceleration
