"""An attitude setpoint from 3-2-1 Euler angles."""

from rotorloop.bus.messages import AttitudeSetpoint
from rotorloop.geometry.rotation import IDENTITY, exp, multiply, unrotate
from rotorloop.geometry.vector import E1, E2, E3, ZERO, cross
from rotorloop.guidance.segment import Motion
from rotorloop.kernels.jit import kernel


@kernel
def set_attitude_from_euler(angles: Motion, setpoint: AttitudeSetpoint) -> None:
    """Fill in the attitude setpoint from Euler angles and their derivatives.

    `angles` holds roll, pitch and yaw; they are applied as yaw, then pitch, then roll.
    """
    orientation = IDENTITY
    rate = ZERO
    acceleration = ZERO
    for axis in (E3, E2, E1):
        rotation = exp(axis * angles.position)
        axis_rate = axis * angles.velocity
        orientation = multiply(orientation, rotation)
        parent_rate = unrotate(rotation, rate)  # the earlier rotations' rate, in the new frame
        rate = parent_rate + axis_rate
        acceleration = (
            unrotate(rotation, acceleration)
            + cross(parent_rate, axis_rate)
            + axis * angles.acceleration
        )
    setpoint.present = True
    setpoint.orientation = orientation
    setpoint.angular_velocity = rate
    setpoint.angular_acceleration = acceleration
