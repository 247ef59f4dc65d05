"""A flight in a child process: what is left of it after a crash, a hang or a stop."""

import contextlib
import os
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import psutil
import pytest

import rotorloop
from rotorloop.analysis.margins.injection import fly_hover
from rotorloop.analysis.replay import replay_controller
from rotorloop.bus.log.flight import Flight
from rotorloop.bus.log.memory import MemoryLog
from rotorloop.bus.node_context import NodeContext
from rotorloop.controller.targets.choice import choose
from rotorloop.controller.targets.isolation import use_isolated
from rotorloop.simulation.job import prepare
from rotorloop.simulation.run import run_sim
from rotorloop.simulation.start import start_controller

IN_AIR = {"initial.position": [0, 0, 5], "mission.kind": "hover", "duration": 1.5}
BUSY = IN_AIR | {
    "controller.law_rate": 100,
    "controller.preview": {"horizon": 0.2, "step": 0.1},
    "world.gusts": [{"at": 1.1, "velocity": [1, 0, 0]}],
}
BAD_TICK = 600  # in the second batch
SOURCES = {
    ".py": """
import ctypes, os, signal, time
import numpy as np
import rotorloop
class Law:
    def step(self, state, setpoint):
        tick = round(500 * setpoint.t)
        rotorloop.record(tick=tick)
        if tick >= 600:
            {}
        return rotorloop.Acceleration([0, 0, 0])
""",
    ".c": """
#include <fenv.h>
#include <stdlib.h>
#include <unistd.h>
#include "rotorloop.h"
RL_CONTROLLER(int);
RL_PREVIEW(3);
static float tick;
RL_SIGNALS(RL_FLOATS("tick", &tick, 1));
void rl_law(void *self, const rl_vehicle *v, const rl_state *s,
            const rl_setpoint *p, rl_demand *d) {{
    tick = rl_input.tick;
    if (tick >= 600) {{ {}; }}
    rl_return_acceleration((rl_vec3){{0, 0, 0}});
}}
""",
}
SEGFAULT = "*(volatile int *)8 = 1"
HANG = "for (volatile int i = 1; i;) {}"
SIM = [sys.executable, "-m", "rotorloop", "sim", "--set", "duration=2", "--controller"]


def write(suffix, bad_code):
    path = Path(f"mine{suffix}")
    path.write_text(SOURCES[suffix].format(bad_code))
    return path


def fly(controller, overrides, timeout=0.0, context=None, isolated=True):
    job, memory = prepare("demo", overrides, controller), MemoryLog()
    memory.write("info", job.info("sim"))
    with start_controller(job, timeout, isolated=isolated) as target:
        _, failure = run_sim(job, target, [memory], context)
    return Flight(memory), memory, str(failure)


@pytest.mark.parametrize(
    ("suffix", "bad_code", "cause"),
    [
        (".py", "ctypes.string_at(8)", "a segmentation fault) at 1.2 s"),
        (".py", "os.kill(os.getpid(), signal.SIGKILL)", "killed by SIGKILL at 1.2 s"),
        (".py", "1 / 0", "ZeroDivisionError at 1.2 s"),
        (".py", "os.fork() and (os.wait(), 1 / 0)", "ZeroDivisionError at 1.2 s"),
        (".py", "raise KeyboardInterrupt", "raised KeyboardInterrupt"),
        (".c", "if (fork()) abort(); else sleep(1)", "killed by SIGABRT at 1.2 s"),
        (".c", SEGFAULT, "a segmentation fault) at 1.2 s"),
        (".c", "exit(0)", "died with exit status 0 at 1.2 s"),
        pytest.param(".c", HANG, "did not answer for 2 s at 1.2 s", marks=pytest.mark.slow),
    ],
)
def test_a_failed_flight_has_every_tick_and_message_until_then(suffix, bad_code, cause):
    sound, whole, _ = fly(write(suffix, "0"), BUSY, isolated=False)
    flight, memory, failure = fly(write(suffix, bad_code), BUSY, 2.0 if bad_code == HANG else 0.0)
    assert cause in failure
    assert (flight.summary["outcome"], flight.summary["duration"]) == (
        "aborted",
        pytest.approx(1.2, abs=0.003),
    )
    assert cause in flight.summary["reason"]
    for topic in ("sensors", "truth", "control"):
        assert flight.tables[topic].tobytes() == sound.tables[topic][:BAD_TICK].tobytes()
    for topic, messages in memory.frequent_messages().items():
        expected = [each for each in whole.frequent_messages()[topic] if each["tick"] < BAD_TICK]
        assert [each for each in messages if each["tick"] < BAD_TICK] == expected != []
    assert any("gust" in each["text"] for topic, each in memory.other_messages if topic == "event")


def test_a_crash_is_seen_while_a_process_that_the_controller_forked_lives_on():
    reader, writer = os.pipe()
    fork = f"os.fork() or (os.close({writer}), os.read({reader}, 1), os._exit(0))"
    try:
        _, _, failure = fly(write(".py", f"{fork}; ctypes.string_at(8)"), IN_AIR, timeout=10.0)
    finally:
        os.close(writer)  # which ends that process
        os.close(reader)
    assert "a segmentation fault) at 1.2 s" in failure


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="only Linux can signal a parent's death")
def test_a_controller_that_hangs_with_the_gil_does_not_outlive_a_killed_flight():
    law = write(".py", "ctypes.PyDLL(None).system(b'echo hanging $PPID; exec cat')")
    pipes = {"stdin": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen([*SIM, law, "--timeout", "600"], text=True, **pipes) as flight:
        line = next(line for line in flight.stderr if line.startswith("hanging"))
        child = psutil.Process(int(line.split()[1]))
        flight.kill()
        with contextlib.suppress(psutil.NoSuchProcess):
            psutil.wait_procs([child], timeout=5)
            assert child.status() == psutil.STATUS_ZOMBIE


@pytest.mark.parametrize("suffix", [".py", ".c"])
def test_a_fork_that_returns_from_the_step_does_not_fly_too(suffix):
    expected, _, _ = fly(write(suffix, "0"), IN_AIR)
    fork = {".py": "tick == 600 and os.fork()", ".c": "if (tick == 600) fork()"}[suffix]
    flight, _, _ = fly(write(suffix, fork), IN_AIR)
    assert flight.tables["truth"].tobytes() == expected.tables["truth"].tobytes()


@pytest.mark.slow
@pytest.mark.parametrize("mode", ["FE_TONEAREST", "FE_UPWARD", "FE_DOWNWARD", "FE_TOWARDZERO"])
def test_a_change_of_the_rounding_gets_one_warning(mode):
    law = write(".c", f"fesetround({mode})")
    result = subprocess.run([*SIM, law], capture_output=True, text=True, check=False)
    assert result.stderr.count("how the processor rounds") == (mode != "FE_TONEAREST")


@pytest.mark.slow
def test_what_a_controller_prints_with_no_newline_is_not_lost(monkeypatch):
    monkeypatch.delenv("PYTHONUNBUFFERED", raising=False)
    law = write(".py", "tick == 600 and print('last words', end='')")
    result = subprocess.run([*SIM, law], capture_output=True, text=True, check=False)
    assert result.stderr.count("last words") == 1


def test_the_largest_signals_all_arrive():
    law = write(".py", "rotorloop.record(wide=np.full(1999, tick))")
    flight, _, _ = fly(law, IN_AIR | {"duration": 2.1})
    np.testing.assert_array_equal(flight["user.wide"][BAD_TICK:, -1], np.arange(BAD_TICK, 1051))


@pytest.mark.slow
def test_the_time_out_holds_for_each_step_and_not_for_a_batch():
    flight, _, failure = fly(write(".py", "time.sleep(0.016)"), IN_AIR, timeout=2.0)
    assert (failure, flight.summary["outcome"]) == ("None", "completed")


def test_a_request_to_stop_does_not_wait_for_the_end_of_the_batch():
    context = NodeContext()
    law = write(".py", "os.kill(os.getppid(), signal.SIGUSR2); time.sleep(0.05)")
    earlier = signal.signal(signal.SIGUSR2, lambda *_: setattr(context, "stop_reason", "stopped"))
    try:
        flight, _, failure = fly(law, IN_AIR | {"duration": 5}, context=context)
    finally:
        signal.signal(signal.SIGUSR2, earlier)
    assert (failure, flight.summary["reason"]) == ("None", "stopped")
    assert BAD_TICK < len(flight.t) < 1000
    np.testing.assert_array_equal(flight["user.tick"], flight["truth.tick"])


def test_simulate_and_margins_and_replay_survive_a_crash_in_c():
    log = rotorloop.simulate("demo", IN_AIR).save("a.mcap")
    law, cause = write(".c", SEGFAULT), r"segmentation fault\) at 1\.2 s"
    job = prepare("demo", IN_AIR, law)
    with pytest.raises(rotorloop.NodeError, match=cause):
        rotorloop.simulate("demo", IN_AIR, controller=law)
    with pytest.raises(rotorloop.NodeError, match=cause):
        fly_hover(job, 0.0, np.zeros((700, 4)))
    with pytest.raises(rotorloop.NodeError, match=cause):
        use_isolated(
            job.controller, job.scenario, 0.0, lambda t: replay_controller(log, t, 1, job.scenario)
        )


@pytest.mark.slow
def test_a_replay_names_the_time_of_a_hang():
    log, scenario = (
        rotorloop.simulate("demo", IN_AIR).save("a.mcap"),
        prepare("demo", IN_AIR).scenario,
    )
    spec = choose(write(".c", HANG))
    with pytest.raises(rotorloop.NodeError, match=r"did not answer for 2 s at 1\.2 s"):
        use_isolated(spec, scenario, 2.0, lambda t: replay_controller(log, t, 1, scenario))
