"""The bus over TCP, with and without its key."""

import contextlib
import os
import socket
import subprocess
import sys
from pathlib import Path

import pytest
import zmq
from support import HANG_TIMEOUT, finished, launched, run

import rotorloop

FLIGHT = ("--speed", "0.001", "--set", "duration=1", "--json", "--timeout", HANG_TIMEOUT)

# Tries to stop the motors and to listen: with no key, with another, and with the flight's public
# key alone. Then it resumes the flight, with the right key.
INTRUDER = """
import sys, zmq, rotorloop
from pathlib import Path
from rotorloop.bus.address import parse_bus
from rotorloop.bus.codec import pack
from rotorloop.bus.link import subscribe
bus = parse_bus(sys.argv[1], Path("flight.key"))
with rotorloop.connect(sys.argv[1], "flight.key", timeout=240) as operator:
    operator.pause()
    context, poller, sockets = zmq.Context(), zmq.Poller(), []
    for server in (None, zmq.curve_keypair()[0], bus.key.public):
        for kind, endpoint in ((zmq.DEALER, bus.operator), (zmq.SUB, bus.telemetry)):
            sockets.append(socket := context.socket(kind))
            if server:
                socket.curve_publickey, socket.curve_secretkey = zmq.curve_keypair()
                socket.curve_serverkey = server
            socket.connect(endpoint)
            if kind == zmq.SUB:
                socket.subscribe(b"")
            else:
                socket.send_multipart([b"request", pack({"id": 1, "action": "stop"})])
            poller.register(socket, zmq.POLLIN)
    with subscribe(bus, ["health"]) as viewer:
        assert all(viewer.receive(240) for _ in range(15))
    assert not poller.poll(0)
    context.destroy(linger=0)
    operator.speed(0)
    operator.play()
"""


def free_ports():
    """Return the first of four consecutive free ports, below the system's ephemeral range."""
    for first in range(20_000 + 4 * (os.getpid() % 2500), 32_000, 4):
        with contextlib.suppress(OSError), contextlib.ExitStack() as stack:
            for port in range(first, first + 4):
                stack.enter_context(socket.create_server(("127.0.0.1", port)))
            return first
    raise AssertionError


def fly_between(address, plant_prefix=(), controller_prefix=()):
    assert run("key", "flight.key").returncode == 0
    assert Path("flight.key").stat().st_mode & 0o077 == 0
    arguments = (*FLIGHT, "--bus", address, "--key", "flight.key")
    with (
        launched(
            "fly", "--headless", "--controller", "external", *arguments, prefix=plant_prefix
        ) as flight,
        launched("node", "controller", *arguments, prefix=controller_prefix) as controller,
    ):
        subprocess.run(
            [*controller_prefix, sys.executable, "-P", "-c", INTRUDER, address],
            check=True,
            timeout=HANG_TIMEOUT,
        )
        summary = finished(flight)
        assert controller.wait(HANG_TIMEOUT) == 0
    logged = rotorloop.load(summary["log"])
    assert summary["digest"] == rotorloop.simulate("demo", {"duration": 1}).summary["digest"]
    assert [request["action"] for request in logged.requests] == ["pause", "speed", "play"]
    assert len(logged["control.tick"]) == 501


@pytest.mark.slow
def test_a_client_without_the_key_can_neither_command_nor_read():
    fly_between(f"tcp://127.0.0.1:{free_ports()}")


@pytest.mark.namespaces
def test_plant_and_controller_fly_from_two_network_namespaces():
    names = [f"rotorloop-{os.getpid()}-{side}" for side in "ab"]

    def ip(line):
        subprocess.run(["ip", *line.split()], check=True)

    with contextlib.ExitStack() as stack:
        for name in names:
            ip(f"netns add {name}")
            stack.callback(ip, f"netns delete {name}")
        ip(f"-n {names[0]} link add wire type veth peer name wire netns {names[1]}")
        for number, name in enumerate(names, 1):
            ip(f"-n {name} address add 192.0.2.{number}/24 dev wire")
            ip(f"-n {name} link set wire up")
            ip(f"-n {name} link set lo up")
        fly_between("tcp://192.0.2.1:5550", *(("ip", "netns", "exec", name) for name in names))


@pytest.mark.parametrize("host", ["*", "0.0.0.0", "192.0.2.1", "example.invalid"])
def test_an_address_beyond_loopback_is_refused_without_a_key(host):
    from rotorloop.bus.address import parse_bus

    with pytest.raises(rotorloop.InputError, match="must be encrypted"):
        parse_bus(f"tcp://{host}:5550")


def test_a_key_is_a_zeromq_certificate_and_is_never_overwritten():
    from zmq.auth import load_certificate

    assert run("key", "a.key").returncode == 0
    public, secret = load_certificate("a.key")
    assert run("key", "a.key").returncode == 2
    assert (zmq.curve_public(secret), secret) == load_certificate("a.key") == (public, secret)
