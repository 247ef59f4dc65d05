"""The serial link and the C core behind it, under the sanitizers."""

import subprocess
import warnings

import numpy as np
import pytest
from support import HANG_TIMEOUT, PROJECT

import rotorloop
from rotorloop.bus.messages import Command, Sensors
from rotorloop.controller.build import build_parameters
from rotorloop.controller.core.parameters import Parameters
from rotorloop.controller.firmware import frames, toolchain
from rotorloop.controller.firmware.float32_copy import Float32Copy
from rotorloop.controller.firmware.frames import FrameKind
from rotorloop.scenario.load import load_scenario

pytestmark = pytest.mark.slow

SUITES = ("state", "mocap", "gnss")


@pytest.fixture(scope="module")
def serve(tmp_path_factory):
    """A function that feeds bytes to the board's server, and returns its answers to ticks."""
    program = tmp_path_factory.mktemp("c") / "serve"
    sources = [
        *toolchain.CORE.rglob("*.c"),
        toolchain.BOARD / "frame.c",
        toolchain.BOARD / "server.c",
    ]
    command = [*toolchain.host_compiler(), *toolchain.STRICT, "-O1", "-fno-sanitize-recover=all"]
    command += [
        f"-I{toolchain.CORE}",
        f"-I{toolchain.BOARD}",
        PROJECT / "tests/controller/serve_stdin.c",
    ]
    command += [*sources, "-lm", "-o", program]
    if subprocess.run([*command, "-fsanitize=address,undefined,float-cast-overflow"]).returncode:
        warnings.warn("this compiler has no address sanitizer", stacklevel=1)
        subprocess.run([*command, "-fsanitize=undefined"], check=True)

    def answers(stream):
        result = subprocess.run([program], input=stream, capture_output=True, timeout=HANG_TIMEOUT)
        assert (result.returncode, result.stderr.decode()) == (0, "")
        bodies = [frames.decode(part) for part in result.stdout.split(b"\0") if part]
        return [
            frames.read(b, len(Float32Copy(Command).memory))
            for b in bodies
            if b[0] == FrameKind.TICK
        ]

    return answers


def recorded_flight(suite):
    """Return the parameters' frame, each tick's message, and the motor commands of `native`."""
    overrides = {"sensors.suite": suite, "duration": 4.5}
    flown = rotorloop.simulate("demo", overrides, controller="native")
    parameters = Float32Copy(Parameters).copy_from(
        build_parameters(load_scenario("demo", overrides))
    )
    copy = Float32Copy(Sensors)
    table = flown.tables["sensors"]
    rows = [Sensors.from_buffer(table, i * table.itemsize) for i in range(len(table))]
    messages = [bytes(copy.copy_from(row).memory) for row in rows]
    return (
        frames.encode(FrameKind.PARAMETERS, parameters.memory),
        messages,
        flown["truth.command.motors"][1:],
    )


@pytest.mark.parametrize("suite", SUITES)
def test_the_link_recovers_at_the_next_good_frame(serve, suite):
    start, messages, expected = recorded_flight(suite)
    random = np.random.default_rng(1)
    stream = bytearray(start)
    for message in messages:
        frame = frames.encode(FrameKind.TICK, message)
        flipped = bytearray(frame)
        flipped[random.integers(2, len(frame) - 1)] ^= 1 << random.integers(8)
        cut = frame[: random.integers(len(frame) - 1)]
        too_long = random.integers(1, 256, 1500, np.uint8).tobytes()
        wrong_size = frames.encode(FrameKind.TICK, message + b"more")
        damage = [b"", flipped, cut, random.bytes(40), too_long, wrong_size]
        stream += damage[random.integers(len(damage))] + frame
    motors = [np.frombuffer(answer, np.float32)[2:6] for answer in serve(bytes(stream))]
    assert len(motors) == len(messages)
    np.testing.assert_allclose(motors[:-1], expected, atol=1e-5)


def test_a_tick_that_is_sent_again_is_answered_again_without_a_step(serve):
    start, messages, _ = recorded_flight("mocap")
    once = serve(start + b"".join(frames.encode(FrameKind.TICK, m) for m in messages))
    twice = serve(start + b"".join(2 * frames.encode(FrameKind.TICK, m) for m in messages))
    assert twice[::2] == twice[1::2] == once


@pytest.mark.parametrize("suite", SUITES)
def test_the_core_survives_any_numbers_in_well_formed_frames(serve, suite):
    start, messages, _ = recorded_flight(suite)
    random = np.random.default_rng(2)
    stream = bytearray()
    extremes = np.array([np.nan, np.inf, -np.inf, 3e38, -3e38, 1e-45, 0, -1, 1e9], np.float32)
    for tick in range(20_000):
        if tick % 100 == 0:
            stream += start
        words = np.frombuffer(messages[2000 + tick % 200], np.uint32).copy()
        indices = random.integers(len(words), size=random.choice([0, 0, 0, 1, 2, 60]))
        words[indices] = random.choice(
            [*extremes.view(np.uint32), *random.integers(2**32, size=4)], len(indices)
        )
        words[1] = tick  # a repeated tick would not step the core
        stream += frames.encode(FrameKind.TICK, words.tobytes())
    motors = np.array([np.frombuffer(answer, np.float32)[2:6] for answer in serve(bytes(stream))])
    assert motors.shape == (20_000, 4)
    assert ((motors >= 0) & (motors <= 1)).all()
