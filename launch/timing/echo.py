"""The timing baseline: two processes that only exchange a small msgpack map.

They are a Python program at its fastest: they call pyzmq through `Router` and `Link`, and do no
other work. Their sockets, cores and pacing are those of the plant and the controller.

Each runs as `python -m rotorloop.launch.timing.echo ROLE ENDPOINT PIPE_FD`, where PIPE_FD is the
descriptor of its pipe to the launcher.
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
from rotorloop.bus.histogram import Histogram, add_duration
from rotorloop.bus.link import Link, Router
from rotorloop.bus.node_context import NodeError
from rotorloop.bus.pacing import Clock, Pacer, freeze_garbage_collector
from rotorloop.kernels.jit import compiled
from rotorloop.launch.processes.node_process import start_python
from rotorloop.launch.processes.placement import Scheduling, claim_core

_POLL_INTERVAL = 0.05  # s


class TimingRun(NamedTuple):
    """The measurements of one run, of either the echo or the real stack."""

    ticks: int
    missed: int
    seconds: float  # of wall time
    latencies: Histogram
    jitters: Histogram
    compute_times: Histogram
    cpu: dict[str, float]  # the fraction of a core that each process used


def run_echo(period: float, ticks: int, scheduling: Scheduling) -> TimingRun:
    """Run the echo, placed and paced like a flight. A `period` of 0 is as fast as possible."""
    with private_bus() as bus, claim_core(scheduling) as placement:
        pipes, processes = [], []
        try:
            for role in ("plant", "controller"):
                pipe, child_end = Pipe()
                with child_end:
                    processes.append(
                        start_python(__name__, [role, bus.control], [child_end.fileno()])
                    )
                pipes.append(pipe)
            for pipe, process in zip(pipes, processes, strict=True):
                pipe.recv()
                placement.pin_to_loop_core(process.pid)
            with placement.avoiding_loop_core():
                for pipe in reversed(pipes):
                    pipe.send((period, ticks, placement.may_spin))
                run: TimingRun = TimingRun(*pipes[0].recv())
            return run._replace(cpu=run.cpu | pipes[1].recv())
        except EOFError:
            raise NodeError("a process of the echo died") from None
        finally:
            for process in processes:
                process.kill()
                process.wait()


def _receive(link: Link) -> list[bytes]:
    """Wait for the next message, and return its frames."""
    while not (frames := link.receive_frames(time.perf_counter() + _POLL_INTERVAL)):
        pass
    return frames


def _run_plant(router: Router, pacer: Pacer, ticks: int) -> tuple[Any, ...]:
    """Send a reading at each tick and time its answer. Returns the fields of a `TimingRun`.

    A late answer counts as one missed deadline, however late it is.
    """
    latencies, jitters = Histogram(), Histogram()
    missed = 0
    last_lateness = 0.0
    pack = msgpack.Packer().pack  # `packb` would allocate a new buffer for each message
    router.peer = _receive(router)[0]
    pacer.restart_at(0)
    started, cpu = time.perf_counter(), time.process_time()
    for tick in range(ticks):
        lateness = pacer.wait_for(tick)
        sent = time.perf_counter()
        reading = {"t": sent, "tick": tick, "gyro": [0.1, 0.2, 0.3], "force": [0.1, 0.2, 9.8]}
        router.send_packed(b"sensors", pack(reading))
        msgpack.unpackb(_receive(router)[-1])
        latency = time.perf_counter() - sent
        latencies.add(latency)
        jitters.add(abs(lateness - last_lateness))
        last_lateness = lateness
        if 0 < pacer.period < latency:
            missed += 1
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


def _run_controller(link: Link, ticks: int) -> dict[str, float]:
    """Answer each reading, and return the fraction of a core that this used."""
    pack = msgpack.Packer().pack
    link.send_packed(b"ready", pack({}))
    started, cpu = time.perf_counter(), time.process_time()
    for _ in range(ticks):
        tick = msgpack.unpackb(_receive(link)[-1])["tick"]
        link.send_packed(b"command", pack({"tick": tick, "motors": [0.5] * 4}))
    return {"controller": (time.process_time() - cpu) / (time.perf_counter() - started)}


def _main(role: str, endpoint: str, pipe: Connection) -> None:
    is_plant = role == "plant"
    link = Router(endpoint, None) if is_plant else Link(zmq.DEALER, endpoint, None, bind=False)
    pacer = Pacer(0.0, Clock())
    compiled(add_duration)  # now, and not in the first tick
    freeze_garbage_collector()
    pipe.send("ready")
    pacer.period, ticks, pacer.clock.spins = pipe.recv()
    watcher = threading.Thread(target=_exit_with_launcher, args=[pipe])
    watcher.start()
    if isinstance(link, Router):
        pipe.send(_run_plant(link, pacer, ticks))
    else:
        pipe.send(_run_controller(link, ticks))
    watcher.join()


def _exit_with_launcher(pipe: Connection) -> None:
    # The launcher sends nothing more, so the pipe becomes readable only when it is closed.
    if pipe.poll(None):
        os._exit(3)


if __name__ == "__main__":
    _main(sys.argv[1], sys.argv[2], Connection(int(sys.argv[3])))
