import ctypes
import ctypes.util
from typing import Annotated

import numpy as np
import pytest

from rotorloop.geometry.vector import E3, Vec3, cross
from rotorloop.kernels.foreign import as_callback, c_address, foreign
from rotorloop.kernels.jit import address_of, compiled, kernel, shared_kernel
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


@shared_kernel
def stretch(inner: Inner, vector: Vec3, scale: float, flag: bool) -> Vec3:
    inner.flag = flag
    return scale * vector


@kernel
def stretch_twice(inner: Inner) -> None:
    inner.vector = stretch(inner, stretch(inner, inner.vector, 2, False), 0.25, True)


def test_a_shared_kernel_takes_and_returns_values_as_any_other():
    inner = Inner(vector=Vec3(2.0, 4.0, 6.0))
    compiled(stretch_twice)(inner)
    assert (inner.flag, inner.vector) == (True, (1.0, 2.0, 3.0))


@foreign
def ldexp(function: int, x: float, exponent: np.int32) -> float: ...


@foreign
def visit(function: int, inner: Inner, flag: bool) -> bool: ...


@kernel
def set_flag(inner: Inner, flag: bool) -> bool:
    changed = inner.flag != flag
    inner.flag = flag
    return changed


@kernel
def call_both(library_function: int, other_kernel: int, inner: Inner) -> float:
    return ldexp(library_function, 3.0, -2) if visit(other_kernel, inner, True) else 0.0


@pytest.mark.parametrize("build", [lambda function: function, compiled])
def test_a_kernel_calls_c_and_other_kernels_by_their_addresses(build):
    library_function = c_address(ctypes.CDLL(ctypes.util.find_library("m")).ldexp)
    callback = as_callback(set_flag)
    for other_kernel in (address_of(set_flag), c_address(callback)):
        inner = Inner()
        results = [build(call_both)(library_function, other_kernel, inner) for _ in range(2)]
        assert results == [0.75, 0.0]
