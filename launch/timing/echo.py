"""The floor: two bare processes that pass a small msgpack map there and back over pyzmq.

`python -m rotorloop.launch.timing.echo ROLE ENDPOINT LINE`, where LINE is a descriptor.
"""

import os
import sys
import threading
import time
from multiprocessing import Pipe
from multiprocessing.connection import Connection
from typing import Any, NamedTuple

import msgpack
import zmq

from rotorloop.bus.address import private_bus
from rotorloop.bus.histogram import Histogram
from rotorloop.bus.node_context import NodeError
from rotorloop.bus.pacing import Clock, Pacer, freeze_garbage_collector
from rotorloop.launch.processes.node_process import start_python
from rotorloop.launch.processes.placement import Scheduling, claim_core


class TimingRun(NamedTuple):
    """What the echo and the stack both measure."""

    ticks: int
    missed: int
    seconds: float  # of wall time
    latencies: Histogram
    jitters: Histogram
    computing: Histogram
    cpu: dict[str, float]  # each process's share of a core


def run_echo(period: float, ticks: int, scheduling: Scheduling) -> TimingRun:
    """Placed and paced as a flight is; a `period` of 0 is flat out."""
    with private_bus() as bus, claim_core(scheduling) as placement:
        lines, processes = [], []
        try:
            for role in ("plant", "controller"):
                line, theirs = Pipe()
                with theirs:
                    processes.append(start_python(__name__, [role, bus.control], [theirs.fileno()]))
                lines.append(line)
            for line, process in zip(lines, processes, strict=True):
                line.recv()
                placement.put_in_loop(process.pid)
            with placement.staying_aside():
                for line in reversed(lines):
                    line.send((period, ticks, placement.may_spin))
                run: TimingRun = TimingRun(*lines[0].recv())
            return run._replace(cpu=run.cpu | lines[1].recv())
        except EOFError:
            raise NodeError("a process of the echo died") from None
        finally:
            for process in processes:
                process.kill()
                process.wait()


def _ask(socket: Any, pacer: Pacer, ticks: int) -> tuple[Any, ...]:
    """A late answer is one missed deadline, however late it is."""
    latencies, jitters, missed, last = Histogram(), Histogram(), 0, 0.0
    socket.recv()
    pacer.restart_at(0)
    started, cpu = time.perf_counter(), time.process_time()
    for tick in range(ticks):
        lateness = pacer.wait_for(tick)
        sent = time.perf_counter()
        reading = {"t": sent, "tick": tick, "gyro": [0.1, 0.2, 0.3], "force": [0.1, 0.2, 9.8]}
        socket.send_multipart([b"sensors", msgpack.packb(reading)])
        msgpack.unpackb(socket.recv_multipart()[1])
        latency = time.perf_counter() - sent
        latencies.add(latency)
        jitters.add(abs(lateness - last))
        missed, last = missed + (0 < pacer.period < latency), lateness
    seconds = time.perf_counter() - started
    return (
        ticks,
        missed,
        seconds,
        latencies,
        jitters,
        Histogram(),
        {"plant": (time.process_time() - cpu) / seconds},
    )


def _answer(socket: Any, _pacer: Pacer, ticks: int) -> dict[str, float]:
    socket.send(b"ready")
    started, cpu = time.perf_counter(), time.process_time()
    for _ in range(ticks):
        tick = msgpack.unpackb(socket.recv_multipart()[1])["tick"]
        socket.send_multipart([b"command", msgpack.packb({"tick": tick, "motors": [0.5] * 4})])
    return {"controller": (time.process_time() - cpu) / (time.perf_counter() - started)}


def _main(role: str, endpoint: str, line: Connection) -> None:
    socket = zmq.Context().socket(zmq.DEALER)
    (socket.bind if role == "plant" else socket.connect)(endpoint)
    freeze_garbage_collector()
    line.send("ready")
    clock = Clock()
    period, ticks, clock.spins = line.recv()
    watcher = threading.Thread(target=lambda: line.poll(None) and os._exit(3))  # the launcher died
    watcher.start()
    line.send((_ask if role == "plant" else _answer)(socket, Pacer(period, clock), ticks))
    watcher.join()


if __name__ == "__main__":
    _main(sys.argv[1], sys.argv[2], Connection(int(sys.argv[3])))
