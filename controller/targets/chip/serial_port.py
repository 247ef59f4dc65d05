"""Opens a serial port."""

import contextlib
import os
import select
import sys
from typing import Any, cast

import serial

from rotorloop.controller.targets.base import ControllerError

_WRITE_TIMEOUT = 10.0  # s


class _PolledSerial(serial.Serial):
    """A port that waits with `poll`. pyserial's `select` fails with over 1,024 open files."""

    def read(self, size: int = 1) -> bytes:
        if not self._wait(select.POLLIN, self.timeout):
            return b""
        if not (data := os.read(self.fileno(), size)):
            raise OSError("the device was disconnected")
        return data

    def write(self, data: Any) -> int:
        written = 0
        while written < len(data):
            if not self._wait(select.POLLOUT, self.write_timeout):
                raise OSError("it takes no more data")
            written += os.write(self.fileno(), data[written:])
        return written

    def _wait(self, event: int, timeout: float | None) -> bool:
        poll = select.poll()
        poll.register(self.fileno(), event)
        return bool(poll.poll(timeout and 1000 * timeout))


def open_port(port: str, baud: int) -> serial.Serial:
    """Open a device, or one of pyserial's URLs. Only Linux can poll a terminal device."""
    opener: Any = (
        _PolledSerial if sys.platform == "linux" and "://" not in port else serial.serial_for_url
    )
    try:
        opened = cast(serial.Serial, opener(port, baud, timeout=0.02, write_timeout=_WRITE_TIMEOUT))
    except Exception as error:  # each driver and kind of URL raises other types
        raise ControllerError(
            f"cannot open the serial port {port} at {baud:,} baud: {error}"
        ) from None
    # A USB adapter otherwise holds a short answer back, by 16 ms on an FTDI chip. Not every
    # driver and system has this setting.
    with contextlib.suppress(AttributeError, NotImplementedError, OSError, ValueError):
        opened.set_low_latency_mode(True)
    return opened
