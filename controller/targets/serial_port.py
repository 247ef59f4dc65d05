"""The STM32F405 image behind a UART."""

import time

import serial

from rotorloop.bus.messages import AttitudeSetpoint, Command, Sensors, Setpoint, Tuning
from rotorloop.controller.build import build_parameters
from rotorloop.controller.core.parameters import Parameters
from rotorloop.controller.firmware import frames
from rotorloop.controller.firmware.float32_copy import Float32Copy, word_count
from rotorloop.controller.firmware.frames import FrameKind
from rotorloop.controller.firmware.headers import LAYOUT
from rotorloop.controller.targets.base import ControllerError, Target
from rotorloop.scenario.errors import InputError
from rotorloop.scenario.model import Scenario
from rotorloop.scenario.sensors import DEVICES

_BITS_PER_BYTE = 10  # 8N1
_BOARD_TIME = 0.4e-3  # s; to check a frame and run the core's worst tick
_RESEND = 0.1  # s, beyond the frames' own time on the line
_PATIENCE, _FIRST_PATIENCE = 2.5, 10.0  # s


def highest_rate(scenario: Scenario, baud: int) -> float:
    """In Hz. The board polls, so the fullest tick and its answer must fit in one period."""
    readings = sum(
        word_count(Sensors.fields[name].kind) for name in DEVICES[scenario.sensors.suite]
    )
    setpoint = word_count(Setpoint) - word_count(Tuning)
    if scenario.mission.kind != "attitude-180":
        setpoint -= word_count(AttitudeSetpoint)
    there = frames.longest(word_count(Sensors), 2 + readings + setpoint)
    back = frames.longest(word_count(Command), word_count(Command))
    return 1 / ((there + back) * _BITS_PER_BYTE / baud + _BOARD_TIME)


def check_real_time(scenario: Scenario, baud: int) -> None:
    most, plant = highest_rate(scenario, baud), scenario.plant.rate
    if scenario.controller.rate > most:
        rates = [rate for rate in range(1, int(most) + 1) if plant % rate == 0]
        slower = f"set controller.rate = {rates[-1]}, " if rates else ""
        raise InputError(
            f"{baud:,} baud carries at most {int(most)} Hz with the {scenario.sensors.suite} "
            f"sensors, not controller.rate = {scenario.controller.rate}; "
            f"{slower}raise the baud rate, or use --clock lockstep"
        )


class SerialBoard(Target):
    def __init__(self, port: str, baud: int, scenario: Scenario) -> None:
        self._name, self._baud, self._pending = port, baud, b""
        self._sensors, self._command = Float32Copy(Sensors), Float32Copy(Command)
        try:
            self._port = serial.serial_for_url(
                port, baud, timeout=0.02, write_timeout=_FIRST_PATIENCE
            )
        except (OSError, ValueError) as error:
            raise ControllerError(f"cannot open the serial port {port}: {error}") from None
        try:
            layout = self._ask(FrameKind.HELLO, b"", 4, _FIRST_PATIENCE)
            if int.from_bytes(layout, "little") != LAYOUT:
                raise ControllerError(
                    f"the board on {port} has an image from another release; "
                    "flash the one from `rotorloop firmware build`"
                )
            parameters = Float32Copy(Parameters).take(build_parameters(scenario))
            self._ask(FrameKind.PARAMETERS, parameters.memory, 0, _FIRST_PATIENCE)
        except BaseException:
            self.close()
            raise

    def step(self, sensors: Sensors, command: Command) -> None:
        told, answer = self._sensors.take(sensors).memory, self._command.memory
        answer[:] = self._ask(FrameKind.TICK, told, len(answer), _PATIENCE)
        self._command.give(command)
        command.t = sensors.t

    def close(self) -> None:
        self._port.close()

    def _ask(
        self, kind: FrameKind, message: bytes | bytearray, size: int, patience: float
    ) -> bytes:
        """Sends until the answer comes; the board answers a repeated tick without stepping."""
        frame, started = frames.encode(kind, message), time.monotonic()
        wait = _RESEND + 2 * len(frame) * _BITS_PER_BYTE / self._baud
        try:
            while time.monotonic() - started < patience:
                self._port.write(frame)
                deadline = time.monotonic() + wait
                while body := self._next_frame(deadline):
                    if body[0] == FrameKind.NO_FLIGHT and kind == FrameKind.TICK:
                        raise ControllerError(f"the board on {self._name} was reset in flight")
                    answer = frames.read(body, size) if body[0] == kind else None
                    # The second word of a tick's message and of its answer is the tick.
                    if answer is not None and (
                        kind != FrameKind.TICK or answer[4:8] == message[4:8]
                    ):
                        return answer
        except OSError as error:
            raise ControllerError(f"the serial port {self._name} failed: {error}") from None
        raise ControllerError(
            f"the board on {self._name} did not answer for {patience:g} s; "
            f"check the wiring, and that its image was built for {self._baud:,} baud"
        )

    def _next_frame(self, deadline: float) -> bytes | None:
        while True:
            stuffed, delimiter, rest = self._pending.partition(b"\0")
            if delimiter:
                self._pending = rest
                if body := frames.decode(stuffed):
                    return body
            elif time.monotonic() > deadline:
                return None
            else:
                self._pending = self._pending[-4096:] + self._port.read(self._port.in_waiting or 1)
