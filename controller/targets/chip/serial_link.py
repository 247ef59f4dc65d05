"""Starts a flight on a board, and works out whether its serial link can keep up with real time."""

import contextlib
import math
import warnings
from typing import NamedTuple

from rotorloop.bus.messages import AttitudeSetpoint, Command, Sensors, Setpoint, Tuning
from rotorloop.controller.firmware.float32_copy import word_count
from rotorloop.controller.firmware.frames import max_frame_size
from rotorloop.controller.targets.base import Target
from rotorloop.controller.targets.chip.board import BITS_PER_BYTE, BLOCK, BLOCK_DATA, Board
from rotorloop.controller.targets.chip.programs import start_program
from rotorloop.controller.targets.parameters import StartRefused
from rotorloop.scenario.errors import InputWarning
from rotorloop.scenario.model import Scenario

_BOARD_TIME = 0.4e-3  # s; to check a frame and run the core's worst tick
_BLOCK_HEADER = 3  # words
_USUAL_LATENCY = 2e-3  # s; USB itself takes less


class SerialLink(NamedTuple):
    """What limits the control rate."""

    baud: int
    latency: float = 0.0  # s; of each round trip, besides its bytes
    signal_size: int = 0  # bytes that the board sends after a tick
    preview_size: int = 0  # bytes that it gets before one


def start_board(port: str, baud: int, scenario: Scenario, realtime: bool) -> Target:
    """Start a flight. For real time, raises `InputError` if the link is too slow."""
    with contextlib.ExitStack() as resources:
        board = resources.enter_context(contextlib.closing(Board(port, baud)))
        board.connect()
        program = start_program(board, scenario)
        link = SerialLink(baud)
        if code := program.user_code:
            link = SerialLink(baud, 0.0, code.variables.signal_size, code.extension.preview_size)
            board.signal_blocks = math.ceil(link.signal_size / BLOCK_DATA)
        elif keys := scenario.controller.user_keys:
            message = (
                f"setting {', '.join(keys)} has no effect: {board.label} has the built-in core"
            )
            warnings.warn(message, InputWarning, stacklevel=2)
        if realtime:
            check_real_time(scenario, link._replace(latency=board.measure_latency()))
        program.resources.push(resources.pop_all())
    return program


def highest_rate(scenario: Scenario, link: SerialLink) -> float:
    """Return the highest control rate, in Hz, that the link can carry.

    The board polls, so all the frames of the busiest tick must fit in one period.
    """
    readings = sum(word_count(Sensors.fields[name].kind) for name in scenario.devices)
    setpoint = word_count(Setpoint) - word_count(Tuning)
    if scenario.mission.kind != "attitude-180":
        setpoint -= word_count(AttitudeSetpoint)
    nonzero_words = 2 + readings + setpoint  # with `t` and `tick`
    size = max_frame_size(word_count(Sensors), nonzero_words)
    size += max_frame_size(word_count(Command), word_count(Command))
    writes, signals = (math.ceil(n / BLOCK_DATA) for n in (link.preview_size, link.signal_size))
    size += link.preview_size + link.signal_size
    size += (2 * writes + signals) * max_frame_size(BLOCK.size // 4, _BLOCK_HEADER)
    return 1 / (size * BITS_PER_BYTE / link.baud + (1 + writes) * link.latency + _BOARD_TIME)


def check_real_time(scenario: Scenario, link: SerialLink) -> None:
    """Raise `InputError` if the link cannot carry the control rate in real time."""
    rate, max_rate = scenario.controller.rate, highest_rate(scenario, link)
    if rate <= max_rate:
        return
    rates = [rate for rate in range(1, int(max_rate) + 1) if scenario.plant.rate % rate == 0]
    hint = f"set controller.rate = {rates[-1]}, " if rates else ""
    load = f"the {scenario.sensors.suite} sensors"
    load += " and your signals" if link.signal_size else ""
    load += " and the preview" if link.preview_size else ""
    limit = f"carries at most {int(max_rate)} Hz with {load}, not controller.rate = {rate}"
    if link.latency < _USUAL_LATENCY and highest_rate(scenario, link._replace(latency=0.0)) < rate:
        raise StartRefused(
            f"{link.baud:,} baud {limit}; {hint}raise the baud rate, or use --clock lockstep"
        )
    raise StartRefused(
        f"the serial adapter adds a latency of {1e3 * link.latency:.1f} ms to each round trip, so "
        f"the link {limit}. The controller is not the cause. Lower the adapter's latency timer (on "
        f"Linux, /sys/bus/usb-serial/devices/*/latency_timer), {hint}or use --clock lockstep"
    )
