from typing import Annotated

import numpy as np
import pytest

from rotorloop.geometry.vector import E3, Vec3, cross
from rotorloop.kernels.jit import compiled, kernel
from rotorloop.kernels.structs import Array, Struct, dtype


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
