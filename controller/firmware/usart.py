"""The STM32F405's serial ports: their pins and their baud rates."""

from typing import NamedTuple

from rotorloop.scenario.errors import InputError

DEFAULT_BAUD = 2_000_000

_PINS = {  # for each USART or UART, the pins that can transmit and those that can receive
    1: (("PA9", "PB6"), ("PA10", "PB7")),
    2: (("PA2", "PD5"), ("PA3", "PD6")),
    3: (("PB10", "PC10", "PD8"), ("PB11", "PC11", "PD9")),
    4: (("PA0", "PC10"), ("PA1", "PC11")),
    5: (("PC12",), ("PD2",)),
    6: (("PC6", "PG14"), ("PC7", "PG9")),
}
_FAST_BUS_PORTS = (1, 6)  # on APB2, at 84 MHz; the others are on APB1, at 42 MHz
_MIN_DIVIDER, _MAX_DIVIDER = 16, 65_535  # what the register BRR holds
# A receiver tolerates about 3.3%, and the internal oscillator may be off by 1%.
_MAX_BAUD_ERROR = 0.02


class Usart(NamedTuple):
    """The serial port that an image uses."""

    number: int = 1
    tx: str = "PA9"
    rx: str = "PA10"
    baud: int = DEFAULT_BAUD

    def __str__(self) -> str:
        return f"USART{self.number} at {self.baud:,} baud, TX on {self.tx} and RX on {self.rx}"

    @property
    def defines(self) -> dict[str, int]:
        """The macros that board/stm32f405.c takes, without their prefix RL_."""
        tx, rx = (16 * (ord(pin[1]) - ord("A")) + int(pin[2:]) for pin in (self.tx, self.rx))
        return {"BAUD": self.baud, "USART": self.number, "TX_PIN": tx, "RX_PIN": rx}


def choose_usart(number: int | None, pins: str | None, baud: int) -> Usart:
    """Return the port for the options --usart, --pins and --baud. Raises `InputError`."""
    numbers = [number] if number else list(_PINS)
    if pins is None:
        tx, rx = (options[0] for options in _PINS[numbers[0]])
    else:
        tx, _, rx = "".join(pins.upper().split()).partition(",")
    number = next((n for n in numbers if tx in _PINS[n][0] and rx in _PINS[n][1]), None)
    if not number:
        choices = "; ".join(
            f"USART{n} transmits on {' or '.join(_PINS[n][0])} "
            f"and receives on {' or '.join(_PINS[n][1])}"
            for n in numbers
        )
        raise InputError(f"--pins {pins:.40}: expected TX,RX of one port, as in PB6,PB7. {choices}")
    _check_baud(number, baud)
    return Usart(number, tx, rx, baud)


def _check_baud(number: int, baud: int) -> None:
    clock = 84_000_000 if number in _FAST_BUS_PORTS else 42_000_000
    divider = (clock + baud // 2) // baud
    if not _MIN_DIVIDER <= divider <= _MAX_DIVIDER:
        raise InputError(
            f"--baud {baud}: the baud rate register of USART{number} holds only rates from "
            f"{clock // _MAX_DIVIDER + 1:,} to {clock // _MIN_DIVIDER:,}"
        )
    if (error := abs(divider * baud / clock - 1)) > _MAX_BAUD_ERROR:
        raise InputError(
            f"--baud {baud}: USART{number} would run {error:.1%} off, which a receiver cannot "
            f"follow; try {round(clock / divider)}"
        )
