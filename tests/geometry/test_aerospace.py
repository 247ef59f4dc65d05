"""The frames of PX4 and ArduPilot, against scipy."""

import math

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from support import rotation

from rotorloop.geometry.aerospace import frd, ned, ned_attitude, ned_yaw

TO_NED = Rotation.from_matrix([[0, 1, 0], [1, 0, 0], [0, 0, -1]])  # from east, north, up
TO_FRD = Rotation.from_euler("x", 180, degrees=True)  # from forward, left, up
ATTITUDES = Rotation.from_quat(np.random.default_rng(1).normal(size=(50, 4)))


def test_vectors_change_their_axes():
    assert ned((1, 2, 3)) == (2, 1, -3)
    assert frd((1, 2, 3)) == (1, -2, -3)


def test_an_attitude_is_that_of_the_same_body_and_converts_back():
    for attitude in ATTITUDES:
        quaternion = attitude.as_quat(scalar_first=True)
        converted = ned_attitude(quaternion)
        assert math.hypot(*converted) == pytest.approx(1)
        assert rotation(converted).approx_equal(TO_NED * attitude * TO_FRD.inv())
        assert rotation(ned_attitude(converted)).approx_equal(attitude)


def test_a_nose_that_is_up_and_to_the_east_has_the_angles_of_an_aircraft():
    nose_up = Rotation.from_euler("y", -10, degrees=True).as_quat(scalar_first=True)
    angles = rotation(ned_attitude(nose_up)).as_euler("ZYX", degrees=True)
    assert angles == pytest.approx([90, 10, 0], abs=1e-9)


@pytest.mark.parametrize(("yaw", "compass"), [(0, 90), (90, 0), (180, -90), (-45, 135), (750, 60)])
def test_a_yaw_becomes_a_compass_heading(yaw, compass):
    assert math.degrees(ned_yaw(math.radians(yaw))) == pytest.approx(compass, abs=1e-9)
