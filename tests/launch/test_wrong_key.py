"""A wrong or missing key is named as the cause. The flight here is one socket of the test's own."""

import contextlib
import socketserver
import threading
from pathlib import Path

import pytest
import zmq
from qt_support import needs_qt
from support import HANG_TIMEOUT, run
from zmq.auth import create_certificates, load_certificate

import rotorloop

OTHER_KEY = "other.key_secret"
CASES = pytest.mark.parametrize(
    ("encrypted", "key", "message"),
    [
        (True, None, "is encrypted, and no key was given"),
        (True, OTHER_KEY, "refuses this key"),
        (False, OTHER_KEY, "was started without a key"),
    ],
)


@contextlib.contextmanager
def flight(endpoint, encrypted):
    """Yield the endpoint of a server with a key that no client has, or with no key."""
    create_certificates(Path(), "other")
    with zmq.Context() as context, context.socket(zmq.ROUTER) as server:
        if encrypted:
            _, server.curve_secretkey = load_certificate(create_certificates(Path(), "flight")[1])
            server.curve_server = True
        server.bind(endpoint)
        yield server.last_endpoint.decode()


@CASES
def test_connect_names_the_key_over_tcp(encrypted, key, message):
    with flight("tcp://127.0.0.1:*", encrypted) as endpoint:
        first_port = int(endpoint.rpartition(":")[2]) - 3  # the operator link's port is the fourth
        with pytest.raises(rotorloop.NodeError, match=message):
            rotorloop.connect(f"tcp://127.0.0.1:{first_port}", key, timeout=HANG_TIMEOUT)


@pytest.mark.slow
@needs_qt
@CASES
def test_the_ground_station_names_the_key(socket_folder, encrypted, key, message):
    with flight(f"ipc://{socket_folder}/operator", encrypted):
        result = run("gcs", "--bus", socket_folder, *(["--key", key] if key else []))
    assert (result.returncode, message in result.stderr) == (2, True), result.stderr


@pytest.mark.slow
@pytest.mark.parametrize("node", ["plant", "controller"])
@CASES
def test_a_node_started_by_hand_names_the_key(socket_folder, node, encrypted, key, message):
    with flight(f"ipc://{socket_folder}/record", encrypted):
        result = run("node", node, "--bus", socket_folder, *(["--key", key] if key else []))
    assert (result.returncode, message in result.stderr) == (3, True), result.stderr


def test_a_server_that_only_hangs_up_is_not_blamed_on_the_key(socket_folder):
    """A tunnel does that while its far end is not up yet."""
    create_certificates(Path(), "other")
    path = str(socket_folder / "operator")
    with socketserver.UnixStreamServer(path, socketserver.BaseRequestHandler) as server:
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        try:
            with pytest.raises(rotorloop.NodeError, match="no flight answers"):
                rotorloop.connect(socket_folder, OTHER_KEY, timeout=0.3)
        finally:
            server.shutdown()
