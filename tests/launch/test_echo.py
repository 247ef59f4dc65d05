"""The echo goes through pyzmq in every tick, and the stack does not."""

import os
from collections import Counter

import pytest
from support import summary_of

TICKS = 11  # 0.2 s at 50 Hz, with both ends

# Python imports this in every process. It notes each message that passes over a control link.
SPY = """
import sys

import zmq

from rotorloop.bus.link import Link

side = "echo" if "rotorloop.launch.timing.echo" in sys.orig_argv else "stack"


def spy_on(name):
    method = getattr(Link, name)

    def spy(link, *arguments, **keywords):
        result = method(link, *arguments, **keywords)
        if result and link.socket.last_endpoint.endswith(b"control"):
            with open({calls!r}, "a") as file:
                file.write(f"{{side}} {{zmq.SocketType(link.socket.type).name}} {{name}}\\n")
        return result

    setattr(Link, name, spy)


spy_on("send_packed")
spy_on("receive_frames")
"""


@pytest.mark.slow
def test_only_the_echo_calls_pyzmq_in_every_tick(tmp_path, monkeypatch):
    calls = tmp_path / "calls.txt"
    (tmp_path / "sitecustomize.py").write_text(SPY.format(calls=str(calls)))
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=os.pathsep)
    summary_of("timing", "--rates", 50, "--seconds", 0.2, "--rounds", 1, "--timeout", 240)
    counts = Counter(calls.read_text().splitlines())
    assert counts["stack ROUTER send_packed"] == 2  # `vehicle` and `end`
    assert {call for call, count in counts.items() if count >= TICKS} == {
        f"echo {socket} {method}"
        for socket in ("ROUTER", "DEALER")
        for method in ("send_packed", "receive_frames")
    }
