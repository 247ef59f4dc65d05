"""Explains why the emulated processor stopped, with the function and the line."""

import itertools
from typing import NamedTuple

from rotorloop.controller.firmware import missing
from rotorloop.controller.firmware.debug_info import debug_info
from rotorloop.controller.firmware.image import FLASH, FLASH_SIZE, RAM_SIZE, Image
from rotorloop.controller.firmware.sources import FLAGS_FILE
from rotorloop.controller.targets.chip.counter import MAX_INSTRUCTIONS, Counter

_NULL_PAGE = 4096  # bytes; a field of a null pointer lies in it
_PERIPHERALS = (range(0x4000_0000, 0x6000_0000), range(0xE000_0000, 0xE010_0000))
_MAX_PUSH = 256  # bytes; a push faults before it moves the stack pointer
_MAX_FRAMES = 12


class Access(NamedTuple):
    """An access to memory that is not there, or that does not allow it."""

    verb: str
    address: int


class Stop(NamedTuple):
    """The state of a processor that did not finish its tick."""

    pc: int
    sp: int
    access: Access | None
    has_faulted: bool
    is_undefined: bool  # whether the fault is an instruction that a Cortex-M4 does not have


def explain_stop(stop: Stop, image: Image, counter: Counter) -> str:
    """Return the cause and its place on one line, and then the calls that led there, and advice."""
    cause, advice = _find_cause(stop, image, counter)
    pc = counter.unaligned_pc or stop.pc
    callers = [address for address in counter.callers() if address in image.user_code]
    if pc not in image.user_code and counter.last_user:
        # The call that left the user's code. If it was a jump, it is not among the callers.
        pc = counter.last_user
        callers = callers[1:] if callers and abs(callers[0] - pc) <= 2 else callers
    info = debug_info(image)
    frames = [frame for address in [pc, *callers] for frame in info.frames(address)]
    place = next((frame for frame in frames if frame.line.is_own), info.place(pc))
    lines = [f"{cause}, in {place}"]
    for frame, repeats in itertools.groupby(frames[frames.index(place) + 1 :]):
        lines.append(f"  called from {frame}" + (", again and again" if list(repeats)[1:] else ""))
    return "\n".join([*lines[:_MAX_FRAMES], *filter(None, [advice])])


def _find_cause(stop: Stop, image: Image, counter: Counter) -> tuple[str, str]:
    """Return what happened, and advice."""
    if counter.unaligned_pc:
        return (
            f"a hard fault, from an unaligned access to address {counter.unaligned_address:#x}",
            "A float or a 64-bit number needs a multiple of 4; copy packed data with memcpy.",
        )
    is_below_stack = stop.access and stop.sp - _MAX_PUSH <= stop.access.address < image.stack.start
    if is_below_stack or counter.lowest_sp < image.stack.start:
        size = len(image.stack)
        wanted = max(2 * size, image.stack.stop - counter.lowest_sp + 2048)
        larger = f", or put -DRL_STACK_SIZE={wanted} in {FLAGS_FILE}" if wanted < RAM_SIZE else ""
        return (
            f"a stack overflow, past the {size:,} bytes of the stack",
            f"Avoid recursion and make large arrays static{larger}.",
        )
    if stop.access:
        return _explain_access(*stop.access)
    if stop.has_faulted:
        if known := missing.explain(image.function_at(stop.pc)):
            return known
        if stop.is_undefined:
            return "a hard fault, from a trap, an undefined instruction or a bad jump", ""
        return "a hard fault, from a breakpoint, a system call or a coprocessor", ""
    if counter.total > MAX_INSTRUCTIONS:
        return (
            f"an endless loop, or over {MAX_INSTRUCTIONS:,} instructions in one tick",
            "The emulator has no timers and no interrupts, so a wait for hardware never ends.",
        )
    return "a wait for an interrupt, and the emulator has none", ""


def _explain_access(verb: str, address: int) -> tuple[str, str]:
    if any(address in peripherals for peripherals in _PERIPHERALS):
        return (
            f"{verb} the hardware register at {address:#x}",
            "The emulator has no peripherals and no cycle counter; rl_input.t has the time.",
        )
    kind = ""
    if address < _NULL_PAGE:
        kind = " (a null pointer)"
    elif 0 <= address - FLASH < FLASH_SIZE:
        kind = " (constant data in flash)"
    return f"a hard fault, from {verb} address {address:#x}{kind}", ""
