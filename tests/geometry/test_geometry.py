import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from support import rotation

from rotorloop.geometry import rotation as so3
from rotorloop.geometry.trig import sincos
from rotorloop.geometry.vector import Vec3, inverse, mat3, vec3
from rotorloop.kernels.jit import compiled

ANGLES = [0.0, 1e-12, 1e-4, 0.0316, 0.0317, 1.0, 3.0, np.pi - 1e-9]


@pytest.mark.parametrize("angle", ANGLES)
def test_exp_and_log_agree_with_scipy(angle):
    turn = vec3(angle * np.array([2, -3, 6]) / 7)
    expected = Rotation.from_rotvec(turn).as_quat(scalar_first=True)
    np.testing.assert_allclose(so3.exp(turn), expected, rtol=0, atol=4e-16)
    np.testing.assert_allclose(so3.log(so3.Quat(*-expected)), turn, rtol=1e-12, atol=1e-15)


def test_rotations_agree_with_scipy():
    half_turns = Rotation.from_rotvec(np.pi * np.eye(3))
    for a, b in zip(
        [*Rotation.random(40, rng=1), *half_turns], Rotation.random(43, rng=2), strict=True
    ):
        p, q = (so3.Quat(*r.as_quat(scalar_first=True)) for r in (a, b))
        v = Vec3(1.0, -2.0, 0.5)
        np.testing.assert_allclose(so3.rotate(p, v), a.apply(v), atol=1e-14)
        np.testing.assert_allclose(so3.unrotate(p, v), a.inv().apply(v), atol=1e-14)
        np.testing.assert_allclose(so3.to_matrix(p), a.as_matrix(), atol=1e-14)
        np.testing.assert_allclose(so3.body_z(p), a.as_matrix()[:, 2], atol=1e-14)
        assert rotation(so3.multiply(p, q)).approx_equal(a * b, atol=1e-14)
        assert rotation(so3.from_axes(*map(vec3, a.as_matrix().T))).approx_equal(a, atol=1e-14)


def test_sine_and_cosine_agree_with_the_c_library():
    scales = np.repeat([1e-9, 1, 10, 1e3, 5e5, 1e12], 3000)
    angles = np.r_[
        scales * np.random.default_rng(1).normal(size=len(scales)), np.arange(-20, 21) * np.pi / 4
    ]
    for function in (sincos, compiled(sincos)):
        found = np.array([function(angle) for angle in angles.tolist()])
        np.testing.assert_allclose(found.T, [np.sin(angles), np.cos(angles)], rtol=0, atol=3e-16)
    assert np.isnan(compiled(sincos)(np.nan)).all()


def test_the_inverse_of_a_full_inertia_matrix_agrees_with_numpy():
    inertia = [[3e-5, 2e-6, -4e-6], [2e-6, 2e-5, 1e-6], [-4e-6, 1e-6, 4e-5]]
    np.testing.assert_allclose(inverse(mat3(inertia)), np.linalg.inv(inertia), rtol=1e-14)
