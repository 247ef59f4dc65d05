"""Writes seeded random kernels, which use every construct that vector lanes support."""

from random import Random

HEADER = """
import math
from typing import Annotated

from rotorloop.geometry.vector import Vec3
from rotorloop.kernels.jit import kernel, large_kernel, shared_kernel
from rotorloop.kernels.structs import Array, Struct, clear


class Cell(Struct):
    on: bool
    off: bool
    count: int
    vector: Vec3


class Sheet(Struct):
    flag: bool
    whole: Annotated[Array[int], 4]
    real: Annotated[Array[float], 4]
    cells: Annotated[Array[Cell], 4]
    own: Cell
"""


def random_module(seed, functions=5):
    """Return the source of a module whose kernel `main(s: Sheet)` changes its argument."""
    random = Random(seed)
    parts = [HEADER]
    for number in range(functions):
        marker = random.choice(["kernel", "kernel", "large_kernel", "shared_kernel"])
        writer = _Writer(random, callable_count=number)
        parts += [
            f"@{marker}",
            f"def f{number}(s: Sheet, c: Cell, x: float, i: int) -> float:",
            "    y, j, b = s.real[0], s.whole[0], s.flag",
            *writer.block(1, random.randint(2, 4), in_loop=False, may_jump=False),
            "    s.own.count += j + b",
            f"    return y + {writer.real(1)}",
        ]
    parts += ["@kernel", "def main(s: Sheet) -> None:"]
    parts += [
        f"    s.real[{n % 4}] = f{n}(s, s.own, s.real[{(n + 1) % 4}], s.whole[{n % 4}])"
        for n in range(functions)
    ]
    return "\n".join(parts) + "\n"


class _Writer:
    def __init__(self, random, callable_count):
        self.random, self.callable_count = random, callable_count

    def pick(self, depth, leaves, branches):
        choices = leaves if depth <= 0 or self.random.random() < 0.25 else branches
        parts = {"R": self.real, "I": self.whole, "B": self.flag, "C": self.cell}
        return "".join(
            parts[letter](depth - 1) if letter in parts else letter
            for letter in self.random.choice(choices).replace("Vec3", "\0")
        ).replace("\0", "Vec3")

    def real(self, depth):
        calls = [f"f{n}(s, C, R, I)" for n in range(self.callable_count)][-2:]
        # No constant comes twice: LLVM 22 folds min(a, min(x, a)) wrongly for a NaN, in numba too.
        constant = f"{self.random.uniform(-2, 2):.6f}"
        return self.pick(
            depth,
            ["x", "y", constant, "s.real[1]", "c.vector.x", "s.own.vector.z"],
            [
                *("(R + R)", "(R - I)", "(R * R)", "(R / R)", "(-R)", "(R) ** 2", "abs(R)"),
                *("min(R, R)", "max(R, R, R)", "math.sqrt(R)", "math.sin(R)", "math.atan2(R, R)"),
                *("(R if B else R)", "s.real[I & 3]", "C.vector.y", "C.vector[I % 3]", "float(I)"),
                "(R * Vec3(R, x, y) - c.vector / 2.0).x",
                *calls,
            ],
        )

    def whole(self, depth):
        return self.pick(
            depth,
            ["i", "j", "2", "-3", "c.count", "s.whole[2]"],
            [
                *("(I + I)", "(I - I)", "(I * I % 11)", "(I // I)", "(I % I)", "(I // 4)"),
                *("(I & I)", "(I ^ I)", "(-I)", "abs(I)", "min(I, I)", "(I if B else I)"),
                *("s.whole[I & 3]", "C.count", "(I + B)", "math.floor(max(-9.0, min(9.0, R)))"),
            ],
        )

    def flag(self, depth):
        return self.pick(
            depth,
            ["b", "s.flag", "c.on", "c.off", "(x < y)", "(i > j)"],
            [
                *("(R < R)", "(R >= R)", "(R != R)", "(I == I)", "(I <= R < R)", "(not B)"),
                *("(B and B)", "(B or B or B)", "(B != B)", "C.on", "(I in (j, i, 2))"),
            ],
        )

    def cell(self, depth):
        return self.pick(depth, ["c", "s.own", "s.cells[1]"], ["s.cells[I & 3]", "(C if B else C)"])

    def block(self, level, count, in_loop, may_jump=True):
        lines = [line for _ in range(count) for line in self.statement(level, in_loop)]
        if may_jump and self.random.random() < 0.3:
            jumps = [f"return {self.real(1)}", *(["break", "continue"] if in_loop else [])]
            lines.append("    " * level + self.random.choice(jumps))
        return lines

    def statement(self, level, in_loop):
        random, indent = self.random, "    " * level

        def inner(in_loop, may_jump=True):
            return self.block(level + 1, random.randint(1, 2), in_loop, may_jump)

        kind = random.choice(["if", "if", "else", "for", "while", *["simple"] * level * 2])
        if kind == "simple" or level > 3:
            simple = [
                *("y = R", "x, y = y, R", "y += R", "j = I", "i += I", "b = B", "c = C"),
                *("s.real[I & 3] = R", "s.whole[j & 3] -= I", "C.on = B", "c.off |= B"),
                *("C.vector = Vec3(R, R, y)", "s.cells[I & 3] = C", "clear(C)"),
            ]
            return [indent + self.pick(3, simple, simple)]
        if kind == "for":
            bound = random.choice(["3", f"{self.whole(1)} % 4", f"1, {self.whole(1)} & 3"])
            head = [f"{indent}for k{level} in range({bound}):", f"{indent}    j += k{level}"]
            return [*head, *inner(True, may_jump=False)]
        if kind == "while":
            return [
                f"{indent}n{level} = 0",
                f"{indent}while n{level} < 3 and {self.flag(1)}:",
                f"{indent}    n{level} += 1",
                *inner(True, may_jump=False),
            ]
        lines = [f"{indent}if {self.flag(2)}:", *inner(in_loop)]
        return [*lines, f"{indent}else:", *inner(in_loop, False)] if kind == "else" else lines
