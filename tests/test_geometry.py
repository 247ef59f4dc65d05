from typing import Annotated

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from support import rotation

from rotorloop.geometry import rotation as so3
from rotorloop.geometry.jit import compiled, kernel
from rotorloop.geometry.layout import Array, Struct, dtype
from rotorloop.geometry.trig import sincos
from rotorloop.geometry.vector import E3, Vec3, cross, inverse, mat3, vec3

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


class Inner(Struct):
    flag: bool
    vector: Vec3


class Outer(Struct):
    inner: Inner
    copies: Annotated[Array[Inner], 2]
    grid: Annotated[Array[Array[float]], 2, 3]


@kernel
def shuffle(outer: Outer, scale: float) -> Vec3:
    outer.inner.vector += scale * cross(E3, Vec3(1.0, 2.0, 3.0)) * Vec3(2.0, 3.0, 4.0) / 2 - E3
    outer.inner.flag = True
    outer.copies[1] = outer.inner
    outer.inner.vector = -outer.inner.vector
    outer.grid[1][2] = scale
    return outer.copies[1].vector


@pytest.mark.parametrize("build", [lambda function: function, compiled])
def test_a_kernel_does_the_same_in_python_and_compiled(build):
    outer = Outer()
    assert build(shuffle)(outer, 2.0) == (-4.0, 3.0, -1.0)
    seen = np.frombuffer(outer, dtype(Outer))[0]
    assert seen["inner"]["vector"].tolist() == [4.0, -3.0, 1.0]
    assert seen["copies"]["flag"].tolist() == [False, True]
    assert seen["grid"].tolist() == [[0, 0, 0], [0, 0, 2]]


def test_compiled_code_refuses_the_wrong_struct():
    with pytest.raises(TypeError, match="Outer"):
        compiled(shuffle)(Inner(), 1.0)


@kernel
def allocates(size: int) -> float:
    return np.zeros(size).sum()


def test_a_kernel_that_allocates_does_not_compile():
    with pytest.raises(Exception, match="nopython"):
        compiled(allocates)
