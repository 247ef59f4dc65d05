"""Writes one function in LLVM's text form, an instruction at a time."""

import itertools
import struct

from rotorloop.kernels.lanes.values import (
    LLVM_TYPES,
    UNSIGNED,
    Number,
    UnsupportedError,
    Value,
    kind_of,
)

_WIDENINGS: dict[tuple[type, type], str] = {
    (bool, int): "zext",
    (bool, float): "uitofp",
    (int, float): "sitofp",
    (UNSIGNED, float): "uitofp",
}
_PURE = "nounwind willreturn memory(none)"


class LlvmModule:
    """The functions that have been written so far."""

    def __init__(self) -> None:
        self.definitions: dict[str, str] = {}  # their text, by name
        self.subroutines: dict[object, tuple[str, Value]] = {}  # the name and result of each


class Builder:
    """The instructions of one function, and the lanes that are active at its end so far."""

    def __init__(self, width: int, module: LlvmModule) -> None:
        self.width = width
        self.module = module
        # `True` if every lane is known to be active, and `False` in code that cannot be reached.
        self.mask: Number | bool = True
        self.has_idle_lanes = False  # whether that is known of this code
        self.is_rare = False  # whether it is a third way, which should be small rather than quick
        self.loop_depth = 0
        # AVX2 has no mask registers. LLVM would convert between 32 and 64 bits at each branch.
        self._has_wide_flags = width == 4
        self._numbers = itertools.count()
        self._allocations: list[str] = []
        self._sections: list[list[str]] = [[]]

    def new_name(self) -> str:
        return f"v{next(self._numbers)}"

    def write(self, line: str) -> None:
        self._sections[-1].append(line)

    def emit(self, instruction: str) -> str:
        """Write an instruction, and return the name of its result."""
        name = f"%{self.new_name()}"
        self.write(f"{name} = {instruction}")
        return name

    def reserve(self) -> list[str]:
        """Return an empty list at this point of the function, for lines that are known later."""
        self._sections += [[], []]
        return self._sections[-2]

    def label(self, name: str) -> None:
        """Start a basic block, into which the one before it runs on."""
        self.write(f"br label %{name}\n{name}:")

    def jump_unless(self, flag: str, target: str) -> None:
        following = self.new_name()
        self.write(f"br i1 {flag}, label %{following}, label %{target}\n{following}:")

    def jump_if(self, flag: str, target: str, likely: bool = False) -> None:
        following = self.new_name()
        weights = ', !prof !{!"branch_weights", i32 2000, i32 1}' if likely else ""
        self.write(f"br i1 {flag}, label %{target}, label %{following}{weights}\n{following}:")

    def llvm_type(self, kind: type, is_varying: bool = True) -> str:
        if not is_varying:
            return LLVM_TYPES[kind]
        element = "i64" if kind is bool and self._has_wide_flags else LLVM_TYPES[kind]
        return f"<{self.width} x {element}>"

    def operand(self, value: Value, kind: type, is_varying: bool = True) -> str:
        """Return the text of `value`, widened to `kind`, and copied to each lane if need be."""
        own, element = kind_of(value), LLVM_TYPES[kind]
        if own is not kind and (own, kind) not in _WIDENINGS:
            raise UnsupportedError(f"conversion of {own.__name__} to {kind.__name__}")
        if not isinstance(value, Number):
            if kind is bool and is_varying and self._has_wide_flags:
                return f"splat (i64 {-value})"
            text = f"0x{struct.pack('>d', value).hex()}" if kind is float else str(int(value))
            return f"splat ({element} {text})" if is_varying else text
        name, varies = value.name, value.is_varying
        if own is not kind:
            source = (
                self.condition(value, varies) if own is bool else self.typed(value, own, varies)
            )
            name = self.emit(f"{_WIDENINGS[own, kind]} {source} to {self.llvm_type(kind, varies)}")
        if is_varying and not varies:
            vector, zeros = f"<{self.width} x {element}>", f"<{self.width} x i32> zeroinitializer"
            name = self.emit(f"insertelement {vector} poison, {element} {name}, i32 0")
            name = self.emit(f"shufflevector {vector} {name}, {vector} poison, {zeros}")
            return self.flag(name).name if kind is bool else name
        return name

    def flag(self, name: str, is_varying: bool = True) -> Number:
        """Return the result of one of LLVM's comparisons as a bool."""
        if is_varying and self._has_wide_flags:
            wide = self.llvm_type(bool)
            name = self.emit(f"sext <{self.width} x i1> {name} to {wide}")
            # This does nothing, and only keeps LLVM from making the flags narrow again.
            name = self.emit(f'call {wide} asm "", "=x,0"({wide} {name}) {_PURE}')
        return Number(bool, name, is_varying)

    def condition(self, flag: Value, is_varying: bool = True) -> str:
        """Undo `flag`: return a bool as LLVM's `select` takes it, with its type before it."""
        typed = self.typed(flag, bool, is_varying)
        if is_varying and self._has_wide_flags:
            return f"<{self.width} x i1> {self.emit(f'icmp slt {typed}, zeroinitializer')}"
        return typed

    def typed(self, value: Value, kind: type, is_varying: bool = True) -> str:
        """Return `operand` with its type before it."""
        return f"{self.llvm_type(kind, is_varying)} {self.operand(value, kind, is_varying)}"

    def as_mask(self, lanes: Value) -> Number:
        """Return even a constant as a `Number`, so that the code after it is masked."""
        return Number(bool, self.operand(lanes, bool))

    def bits(self, mask: Value) -> str:
        """Return a mask as an integer with one bit for each lane, with its type before it."""
        integer = f"i{self.width}"
        return f"{integer} {self.emit(f'bitcast {self.condition(mask)} to {integer}')}"

    def any(self, mask: Value) -> str:
        """Return a flag: whether `mask` is true in any lane."""
        return self.emit(f"icmp ne {self.bits(mask)}, 0")

    def first_active(self, value: Value) -> Number:
        """Return `value` in the first active lane, or an arbitrary number if there is none."""
        integer = f"i{self.width}"
        lane = self.emit(f"call {integer} @llvm.cttz.{integer}({self.bits(self.mask)}, i1 true)")
        name = self.emit(f"extractelement {self.typed(value, value.kind)}, {integer} {lane}")
        name = self.emit(f"freeze {LLVM_TYPES[value.kind]} {name}")
        return Number(value.kind, name, is_varying=False)

    def variable(self, kind: type, is_varying: bool = True, count: int = 1) -> Number:
        """Return a pointer to new memory on the stack, which LLVM mostly turns into registers."""
        name = f"%{self.new_name()}"
        self._allocations.append(f"{name} = alloca {self.llvm_type(kind, is_varying)}, i32 {count}")
        return Number(kind, name, is_varying)

    def get(self, pointer: Number) -> Number:
        name = self.emit(
            f"load {self.llvm_type(pointer.kind, pointer.is_varying)}, ptr {pointer.name}"
        )
        return Number(pointer.kind, name, pointer.is_varying)

    def set(self, pointer: Number, value: Value, volatile: bool = False) -> None:
        """Write `value` in every lane, whether active or not."""
        text = self.typed(value, pointer.kind, pointer.is_varying)
        self.write(f"store {'volatile ' if volatile else ''}{text}, ptr {pointer.name}")

    def for_each_lane(self, name: str, parameters: str, body: str, arguments: str) -> None:
        """Call a function that runs `body` for each active `%lane`, one after the other."""
        integer = f"i{self.width}"
        self.module.definitions[name] = f"""
            define internal fastcc void @{name}({integer} %mask, {parameters}) noinline #0 {{
            start:
              %none = icmp eq {integer} %mask, 0
              br i1 %none, label %end, label %next
            next:
              %left = phi {integer} [%mask, %start], [%rest, %done]
              %first = call {integer} @llvm.cttz.{integer}({integer} %left, i1 true)
              %lane = zext {integer} %first to i64
              {body}
              br label %done
            done:
              %less = sub {integer} %left, 1
              %rest = and {integer} %left, %less
              %more = icmp ne {integer} %rest, 0
              br i1 %more, label %next, label %end
            end:
              ret void
            }}"""
        self.write(f"call fastcc void @{name}({self.bits(self.mask)}, {arguments})")

    def define(self, name: str, heading: str) -> None:
        """Add the finished function to the module."""
        lines = itertools.chain(self._allocations, *self._sections)
        self.module.definitions[name] = "\n".join([f"define {heading} #0 {{", *lines, "}"])
