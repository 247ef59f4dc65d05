"""A serial port that cannot be used gives a clear error."""

import contextlib
import os
import pty
import resource
import sys
import threading

import pytest

import rotorloop
from rotorloop.controller.firmware import frames


@pytest.fixture
def terminal():
    """A pseudo-terminal: the descriptor of the board's end, and the name of the port."""
    board, port = pty.openpty()
    yield board, os.ttyname(port)
    os.close(port)
    os.close(board)


@pytest.mark.parametrize("baud", ["115200115200", "2147483648", "9" * 5000], ids=len)
def test_a_baud_rate_that_no_port_has_is_refused(terminal, baud):
    with pytest.raises(rotorloop.InputError, match="baud rate from 1200"):
        rotorloop.simulate(controller=f"serial:{terminal[1]}@{baud}")


@pytest.mark.parametrize("port", ["missing@250001", "hwgrep://[", "alt://missing?class=os"])
def test_a_port_that_cannot_be_opened_is_named_with_its_baud_rate(port):
    with pytest.raises(rotorloop.NodeError, match=r"cannot open the serial port .* baud"):
        rotorloop.simulate(controller=f"serial:{port}")


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux can poll a terminal")
def test_a_board_is_heard_with_over_1024_open_files(terminal):
    board, port = terminal

    def answer_as_another_release():
        os.read(board, 100)
        os.write(board, frames.encode(frames.FrameKind.HELLO, b"\1\2\3\4"))

    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if 0 <= hard < 2048:
        pytest.skip("this user may not open so many files")
    with contextlib.ExitStack() as stack:
        resource.setrlimit(resource.RLIMIT_NOFILE, (2048, hard))
        stack.callback(resource.setrlimit, resource.RLIMIT_NOFILE, (soft, hard))
        for _ in range(1100):
            stack.callback(os.close, os.open(os.devnull, os.O_RDONLY))
        threading.Thread(target=answer_as_another_release, daemon=True).start()
        with pytest.raises(rotorloop.NodeError, match="an image from another release"):
            rotorloop.simulate(controller=f"serial:{port}@250001")
