"""An image for a board: its serial port, its link, and the exported Makefile."""

import contextlib
import os
import pty
import re
import select
import struct
import subprocess
import threading
import time
from pathlib import Path

import numpy as np
import pytest
from c_support import fly, law, needs_qemu, qemu_board, write
from support import PROJECT, run

import rotorloop
from rotorloop.controller.firmware import frames
from rotorloop.controller.firmware.frames import FrameKind
from rotorloop.controller.firmware.headers import LAYOUT
from rotorloop.controller.firmware.image import read_image
from rotorloop.controller.firmware.usart import choose_usart
from rotorloop.controller.targets.chip import serial_port
from rotorloop.controller.targets.chip.processor import Processor

CIRCLE = {"mission__kind": "circle", "mission__center": [0, 0, 5], "duration": 0.4}


@pytest.mark.slow
@needs_qemu
@pytest.mark.parametrize(
    ("example", "options", "usart"), [("geometric", [], 1), ("pid", ["--pins", "pa2, PA3"], 2)]
)
def test_an_example_flies_on_qemu_as_on_the_emulator_twice(example, options, usart):
    path = PROJECT / "examples" / example
    emulated = fly(f"cortex-m4:{path}", **CIRCLE)
    with qemu_board("--controller", path, *options, usart=usart) as board:
        tuned = fly(board, **CIRCLE, controller__parameters={"kp": 3})
        again = fly(board, **CIRCLE)
    assert again.summary["digest"] == emulated.summary["digest"] != tuned.summary["digest"]
    assert [name for name in again if "user" in name] == [n for n in emulated if "user" in n]
    assert "Your code" in Path("image/size.txt").read_text()


@pytest.mark.slow
@needs_qemu
def test_a_board_takes_a_preview_gives_long_signals_and_reports_a_fault():
    before = "RL_PREVIEW(11); static float rows[165]; volatile float *volatile bad;"
    body = """
    __builtin_memcpy(rows, rl_preview.rows, sizeof rows);
    if (rl_input.t > 0.5f) out[0] = bad[0x0c000000];
"""
    write({"law.c": law(body, before).replace('"out", out, 8', '"rows", rows, 165')})
    keys = CIRCLE | {"controller__preview": {"horizon": 1, "step": 0.1}, "controller__law_rate": 50}
    with qemu_board("--controller", "law.c") as board:
        flown, emulated = fly(board, **keys), fly("cortex-m4:law.c", **keys)
        np.testing.assert_array_equal(flown["user.rows"], emulated["user.rows"])
        assert np.ptp(flown["user.rows"][0]) > 1
        with pytest.raises(rotorloop.NodeError, match=r"hard fault at .* 0x30000000") as caught:
            fly(board, **keys | {"duration": 1})
    address = int(re.search(r"at (0x\w+)", str(caught.value))[1], 16)
    assert read_image(Path("image/rotorloop.elf")).function_at(address) == "rl_law"


@contextlib.contextmanager
def slow_adapter(latency):
    """A pseudo-terminal whose board starts a flight, and whose answers are held back."""
    board, port = pty.openpty()
    kinds, stop = [], threading.Event()

    def serve():
        pending = b""
        while not stop.is_set():
            pending += os.read(board, 4096) if select.select([board], [], [], 0.01)[0] else b""
            *whole, pending = pending.split(b"\0")
            for body in filter(None, map(frames.decode, whole)):
                kinds.append(body[0])
                time.sleep(latency)
                answer = struct.pack("<I", LAYOUT) if body[0] == FrameKind.HELLO else b""
                os.write(board, frames.encode(body[0], answer))

    thread = threading.Thread(target=serve)
    thread.start()
    try:
        yield os.ttyname(port), kinds
    finally:
        stop.set()
        thread.join()
        os.close(port)
        os.close(board)


@pytest.mark.slow
def test_a_slow_adapter_is_refused_before_tick_0_as_the_cause():
    with slow_adapter(0.016) as (port, kinds):
        result = run("fly", "--headless", "--controller", f"serial:{port}")
    assert result.returncode == 2, result.stderr
    latency, rate = re.search(r"latency of ([\d.]+) ms.* at most (\d+) Hz", result.stderr).groups()
    assert float(latency) >= 15.8
    # The rate is rounded down, and the latency to 0.1 ms.
    assert int(rate) + 0.5 == pytest.approx(1000 / (float(latency) + 1000 / 641), abs=0.7)
    assert "latency_timer" in result.stderr
    assert FrameKind.TICK not in kinds


def test_the_port_is_asked_for_low_latency(monkeypatch):
    asked = []
    monkeypatch.setattr("serial.Serial.set_low_latency_mode", lambda _, on: asked.append(on))
    with slow_adapter(0) as (port, _):
        serial_port.open_port(port, 115_200).close()
    assert asked == [True]


@pytest.mark.parametrize(
    ("usart", "pins", "baud", "message"),
    [
        (None, None, 1200, "only rates from 1,282 to 5,250,000"),
        (None, None, 6_000_000, "only rates from"),
        (2, None, 3_000_000, "only rates from 641 to 2,625,000"),
        (None, None, 5_100_000, r"2\.9% off.*try 5250000"),
        (None, "PA10,PA9", 9600, "USART1 transmits on PA9 or PB6"),
        (2, "PB6,PB7", 9600, "USART2 transmits on PA2 or PD5"),
        (None, "PA9", 9600, "expected TX,RX"),
    ],
)
def test_a_port_that_the_chip_does_not_have_is_refused(usart, pins, baud, message):
    with pytest.raises(rotorloop.InputError, match=message):
        choose_usart(usart, pins, baud)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "registers"),
    [  # the addresses and bits are those of ST's stm32f4xx.h
        (
            ["--pins", "PB6,PB7"],
            {0x40023830: 2, 0x40023844: 1 << 4, 0x40020400: 0xA000, 0x40020420: 0x77 << 24}
            | {0x4001100C: 0x200C},
        ),
        (
            ["--usart", "5"],
            {0x40023830: 12, 0x40023840: 1 << 20, 0x40020824: 8 << 16, 0x40020C20: 8 << 8}
            | {0x40020800: 2 << 24, 0x40020C00: 2 << 4, 0x4000500C: 0x200C},
        ),
    ],
)
def test_the_image_sets_up_the_chosen_port_and_pins(options, registers):
    assert run("firmware", "build", *options).returncode == 0
    chip = Processor(read_image(Path("build/firmware/rotorloop.elf")), "image")
    assert {at: int.from_bytes(chip.read(at, 4), "little") for at in registers} == registers


def machines(archive):
    """The ELF machine number of each object in a library: 40 is Arm."""
    content = Path(archive).read_bytes()
    return {content[found.start() + 18] for found in re.finditer(b"\x7fELF", content)}


@pytest.mark.slow
def test_the_exported_makefile_builds_with_zig_and_never_mixes_processors():
    def make(*arguments):
        command = ["make", "-j2", "-C", "tree", *arguments]
        return subprocess.run(command, capture_output=True, text=True)

    assert run("firmware", "export", "tree").returncode == 0
    result = make("librotorloop.a", "arm", "rotorloop.elf")
    assert result.returncode == 0, result.stderr
    host = machines("tree/librotorloop.a")
    assert len(host) == 1
    assert machines("tree/arm/librotorloop.a") == {40} != host
    assert run("firmware", "build").returncode == 0
    images = [read_image(Path(home, "rotorloop.elf")) for home in ("tree", "build/firmware")]
    assert len(images[0].flash) == pytest.approx(len(images[1].flash), rel=0.01)

    Path("tree/core/step.c").touch()
    assert make("CC=$(ARM_CC)", "AR=$(ARM_AR)", "TARGET=$(CORTEX_M4)").returncode == 0
    assert machines("tree/librotorloop.a") == {40}
    assert "cannot hold RL_BAUD" in make("rotorloop.elf", "BAUD=1200").stderr
