"""Random kernels give in lanes what numba gives, whether the lanes agree at branches or not."""

import importlib
import math
from pathlib import Path
from random import Random

import numpy as np
import pytest
from random_kernels import random_module

from rotorloop.kernels.jit import compiled
from rotorloop.kernels.lanes.arrays import LaneArray, run_in_lanes, snapshot
from rotorloop.kernels.lanes.native import supported_widths

WIDTHS = supported_widths()[1:]
pytestmark = pytest.mark.skipif(not WIDTHS, reason="this machine has no wide vectors")

SPECIAL = [0.0, -0.0, 1.0, math.inf, -math.inf, math.nan, 5e-324]


def random_sheet(module, random):
    def real():
        return random.choice(SPECIAL) if random.random() < 0.05 else random.uniform(-3, 3)

    def cell():
        on, off, vector = random.random() < 0.5, random.random() < 0.5, (real(), real(), real())
        return module.Cell(on=on, off=off, count=random.randint(-5, 5), vector=vector)

    return module.Sheet(
        flag=random.random() < 0.5,
        whole=tuple(random.randint(-5, 5) for _ in range(4)),
        real=tuple(real() for _ in range(4)),
        cells=tuple(cell() for _ in range(4)),
        own=cell(),
    )


def words(sheet):
    """The sign of a NaN depends on the order of operands, which LLVM may swap in any code."""
    bits = np.frombuffer(sheet, np.uint64)
    return np.where(bits << 1 == np.uint64(0xFFF0 << 48), 0x7FF8 << 48, bits).tolist()


@pytest.mark.parametrize(
    "seed", [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(1, 12))]
)
def test_a_random_kernel_gives_numbas_bits(seed, monkeypatch):
    Path(f"random_{seed}.py").write_text(random_module(seed))
    monkeypatch.syspath_prepend(Path.cwd())
    module, random = importlib.import_module(f"random_{seed}"), Random(seed)
    # Groups of unlike lanes, of copies, of copies but for one lane, and a group that is not full.
    sheets = [random_sheet(module, random) for _ in range(800)]
    sheets += [sheet for sheet in sheets[:50] for _ in range(8)]
    sheets += [sheets[first + (lane == first % 8)] for first in range(50) for lane in range(8)]
    sheets += sheets[:3]
    expected = [module.Sheet.from_buffer_copy(sheet) for sheet in sheets]
    for sheet in expected:
        compiled(module.main)(sheet)
    assert len({bytes(sheet) for sheet in expected}) > 100

    for width in WIDTHS:
        array, found = LaneArray(module.Sheet, len(sheets), width), module.Sheet()
        for i, sheet in enumerate(sheets):
            array.put(i, snapshot(sheet))
        run_in_lanes(module.main, array)
        for i, sheet in enumerate(expected):
            array.get(i, found)
            assert words(found) == words(sheet), (width, i)
        assert not array.words[-1, :, 3:].any()  # the lanes without a flight
