"""Whatever might give another result than numba's is refused, with its file and line."""

import importlib
import itertools
import textwrap
from pathlib import Path

import pytest

from rotorloop.kernels.lanes.arrays import LaneArray, run_in_lanes
from rotorloop.kernels.lanes.linking import write_module
from rotorloop.kernels.lanes.statements import write_body
from rotorloop.kernels.lanes.values import UnsupportedError

HEADER = """
import math
from typing import Annotated
import numpy as np
from rotorloop.geometry.rotation import Quat
from rotorloop.geometry.vector import Vec3
from rotorloop.kernels.jit import kernel, shared_kernel
from rotorloop.kernels.structs import Array, Bits, Struct

TABLE = np.arange(3.0)

class Record(Struct):
    x: float
    i: int
    bits: Bits
    vector: Vec3
    attitude: Quat
    numbers: Annotated[Array[float], 3]
    single: np.float32
    flags: Annotated[Array[bool], 3]

def plain(x):
    return x

@kernel
def scaled(x: float, factor: float = 2.0) -> float:
    return factor * x

@shared_kernel
def half(x: float) -> float:
    return x / 2

@kernel
def main(r: Record) -> None:
"""
_numbers = itertools.count()


@pytest.fixture
def load(monkeypatch):
    def load(body):
        name = f"refused_{next(_numbers)}"
        Path(f"{name}.py").write_text(HEADER + textwrap.indent(body, "    ") + "\n")
        monkeypatch.syspath_prepend(Path.cwd())
        return importlib.import_module(name)

    return load


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        ("r.x = r.x or 2.0", "`and` or `or` on numbers"),
        ("r.i = r.bits < r.bits", "Lt of uint64"),
        ("r.bits = r.bits + r.i", "signed and unsigned"),
        ("r.i = r.i >> 1", "RShift of int"),
        ("r.i = r.i << 1", "LShift of int"),
        ("r.x = r.x % 2.0", "Mod of float"),
        ("r.x = r.x**3", "a power other than a square"),
        ("r.i = r.x", "conversion of float to int|float one way"),
        ("r.x = r.x if r.i else 0", "float one way and int another"),
        ("y = 0\nfor _ in range(r.i):\n    y += r.x", "int one way and float another"),
        ("if r.i:\n    y = 1.0\nr.x = y", "`y` does not have a value on every way"),
        ("for k in range(3):\n    r.x += 1.0\nr.i = k", "`k` does not have a value"),
        ("for k in range(r.i, 9):\n    r.x += k", "start differs between the lanes"),
        ("for k in range(0, 9, 2):\n    r.x += k", "a range with a step"),
        ("for y in r.numbers:\n    r.x += y", "other than a tuple or a range"),
        ("while r.i:\n    r.i -= 1\nelse:\n    r.x = 0.0", "the statement `while r.i:`"),
        ("assert r.i", "the statement `assert r.i`"),
        ("r.x = [r.x][0]", r"the expression `\[r.x\]`"),
        ("r.x = TABLE[r.i]", "other than a tuple"),
        ("r.x = plain(r.x)", "a call of plain"),
        ("r.x = math.hypot(r.x, r.x)", "a call of hypot"),
        ("r.x = math.log(r.x, 2.0)", "a call of log with 2 arguments"),
        ("r.x = scaled(r.x)", "without each of its arguments"),
        ("r.x = scaled(r.x, factor=3.0)", "the expression `scaled"),
        ("r.x = half(r.i)", "an argument of half that is no float"),
        ("r.x = r.single", "a field of type float32"),
        ("r.i = r.flags[1]", "not made of whole 64-bit words"),
        ("r.vector = r.attitude", "a copy of something else into Vec3"),
        ("r.attitude = r.attitude + r.attitude", "Add of Quat and Quat"),
        ("r.vector = r.vector + 1.0", "Add of Vec3 and float"),
        ("r.i = r.vector == r.vector", "Eq of Vec3 and Vec3"),
    ],
)
def test_a_construct_without_a_sure_translation_is_refused(load, body, cause):
    module = load(body)
    with pytest.raises(UnsupportedError, match=cause) as raised:
        write_module(module.main, 4, write_body)
    path, _, line = raised.value.__notes__[0].removesuffix(", in main").rpartition(":")
    assert path == module.__file__
    assert HEADER.count("\n") < int(line) <= (HEADER + body).count("\n") + 1


def test_a_file_that_was_edited_after_its_import_is_refused(load):
    module = load("r.x = 1.0")
    Path(module.__file__).write_text(HEADER + "    r.x = 2.0\n")
    with pytest.raises(UnsupportedError, match="has been edited"):
        write_module(module.main, 4, write_body)


def test_memory_of_the_wrong_type_is_refused(load):
    module, other = load("r.x = 1.0"), load("r.x = 1.0")
    with pytest.raises(TypeError, match="main takes"):
        run_in_lanes(module.main, LaneArray(other.Record, 4, 1))
