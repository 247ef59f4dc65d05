"""The emulator's figures, the bounds on them, and the time that a tick takes."""

import itertools
import math
import warnings

import numpy as np
import pytest
from c_support import CORE, HOVER, fly, law, line_of, write
from support import PROJECT, run, settings, summary_of

import rotorloop
from rotorloop.bus.messages import Sensors
from rotorloop.controller.targets.chip.load import ProcessorLoad
from rotorloop.controller.targets.choice import start
from rotorloop.scenario.errors import InputWarning
from rotorloop.scenario.load import load_scenario
from rotorloop.simulation.job import prepare

# A loop of exactly two instructions a turn.
BURN = """
static float turns = 1, peak = 1;
RL_PARAMETERS(RL_FLOATS("turns", &turns, 1), RL_FLOATS("peak", &peak, 1));
static void burn(unsigned n) { __asm__ volatile("1: subs %0, #1\\n bne 1b" : "+r"(n) : : "cc"); }
"""
BURNING = "burn(rl_input.tick == 5 ? turns * peak : turns);"
TICK = 168e6 / 1.6 / 500  # instructions in one period


def burn(turns, peak=1, **keys):
    write({"law.c": law(BURNING + "demand->moment.z = 1e-4f * rl_input.tick;", BURN)})
    with warnings.catch_warnings(action="ignore"):
        return fly("cortex-m4:law.c", controller__parameters={"turns": turns, "peak": peak}, **keys)


def sample_ticks(flight):
    """The tick from whose sample each acting command was computed."""
    return np.round(flight["truth.command.moment"][:, 2] / 1e-4).astype(int)


@pytest.mark.slow
def test_the_users_instructions_are_counted_apart_and_by_function():
    light, heavy = (burn(n, peak=3).summary["firmware"] for n in (1000, 11_000))
    user, ticks = heavy["user"], 11
    assert user["instructions_max"] - light["user"]["instructions_max"] == 60_000
    assert user["instructions_max"] == pytest.approx(66_000, abs=60)
    assert user["instructions_mean"] == pytest.approx(22_000 * (ticks + 2) / ticks, abs=60)
    assert user["instructions_max_t"] == heavy["instructions_max_t"] == 0.01
    ours = [f["instructions_mean"] - f["user"]["instructions_mean"] for f in (light, heavy)]
    assert ours[0] == pytest.approx(ours[1])
    first = heavy["functions"][0]
    assert (first["name"], first["user"]) == ("burn", True)
    assert first["instructions"] == pytest.approx(22_000 * (ticks + 2) / ticks, abs=5)
    assert heavy["cpu_share"] == pytest.approx(heavy["instructions_max"] / TICK)


@pytest.mark.slow
def test_the_users_memory_grows_by_what_is_declared():
    def sizes(n):
        before = f"volatile char a[{n}], b[{2 * n}] = {{1}}; const char c[{4 * n}] = {{1, 2}};"
        write({"law.c": law("out[0] = a[1] + b[1] + c[rl_input.tick];", before)})
        firmware = fly("cortex-m4:law.c").summary["firmware"]
        return np.array([[f["flash_bytes"], f["ram_bytes"]] for f in (firmware, firmware["user"])])

    small, large = sizes(1000), sizes(2000)
    np.testing.assert_allclose(large - small, [[6000, 3000]] * 2, atol=8)
    # The rest is the law itself, the header's structs, and the library's memcpy and memset.
    np.testing.assert_allclose(small[1], [6500, 3200], atol=500)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("expression", "warns"),
    [("x * 0.1", True), ("sin(x)", True), ("sinf(x) * 0.1f + powf(x, x) + sqrtf(x)", False)],
)
def test_double_precision_gives_a_warning_with_its_line(expression, warns):
    before = f"#include <math.h>\nstatic float shape(float x) {{ return {expression}; }}"
    write({"law.c": law("out[0] = shape(state->position.z);", before)})
    with warnings.catch_warnings(action="ignore"):
        summary = fly("cortex-m4:law.c").summary
    place = f"shape (law.c:{line_of('law.c', 'float shape')})"
    assert [("double-precision" in w, place in w) for w in summary["warnings"]] == [(1, 1)] * warns


@pytest.mark.slow
def test_the_summary_and_the_report_show_the_figures():
    controller = f"cortex-m4:{PROJECT / 'examples/pid'}"
    result = run("sim", "--controller", controller, "--log", "a.mcap", *settings(HOVER))
    assert run("report", "a.mcap", "--out", "a.html").returncode == 0
    user = rotorloop.load("a.mcap").summary["firmware"]["user"]
    with open("a.html") as page:  # noqa: PTH123
        for text in (result.stdout, page.read()):
            assert f"{user['instructions_max']:,} at most, at " in text
            assert f"{user['flash_bytes']:,} bytes of flash" in text
            assert "LowPass::update" in text


@pytest.mark.slow
def test_slow_code_is_only_warned_of_until_the_clock_is_given():
    turns = round(0.6 * TICK)  # 1.2 periods
    flight = burn(turns, expect__missed=0, expect__instructions_max=TICK)
    assert sample_ticks(flight)[1:].tolist() == list(range(10))
    assert "would miss 11 of its deadlines" in flight.summary["warnings"][0]
    assert [text.split()[0] for text in flight.summary["broken"]] == ["missed", "instructions_max"]
    fast = burn(turns, controller__cpu_clock=480e6, expect__missed=0)
    assert (fast.summary["broken"], fast.summary["digest"]) == ([], flight.summary["digest"])


@pytest.mark.slow
def test_one_long_tick_delays_its_command_and_the_processor_skips_to_the_newest():
    flight = burn(1000, peak=round(1.6 * TICK / 1000), controller__cpu_clock=168e6, duration=0.024)
    # Tick 5 ends at 8.3, so it acts at 9. Ticks 6 and 7 are skipped; 8 acts at 9 too, and wins.
    assert sample_ticks(flight)[4:].tolist() == [3, 4, 4, 4, 4, 8, 9, 10, 11]
    assert flight.summary["firmware"]["missed"] == 3


@pytest.mark.slow
def test_a_slower_law_has_the_time_between_its_ticks():
    keys = {"controller__law_rate": 50, "controller__cpu_clock": 168e6, "duration": 0.1}
    keys |= {"sensors__suite": "state"}
    in_time, late = burn(round(4 * TICK), **keys), burn(round(5.5 * TICK), **keys)
    assert in_time.summary["firmware"]["missed"] == 0
    assert 0.8 < in_time.summary["firmware"]["cpu_share"] < 0.9
    assert sample_ticks(in_time)[20:].tolist() == [0, *[10] * 10, *[20] * 10, *[30] * 10]
    # Eleven periods of work, in the 96% that the ticks leave, take twelve ticks.
    assert sample_ticks(late)[24:].tolist() == [0, *[10] * 12, *[20] * 12, 30, 30]
    assert late.summary["firmware"]["missed"] == 4


@pytest.mark.slow
def test_a_law_that_is_too_slow_for_the_chip_crashes_there_under_every_clock():
    source = (PROJECT / "examples/law.c").read_text()
    loop = 'unsigned n = 60000; __asm__ volatile("1: subs %0, #1\\n bne 1b" : "+r"(n) : : "cc");'
    write({"law.c": source.replace("const rl_quat q", loop + "const rl_quat q")})
    keys = HOVER | {"duration": 4, "controller.rate": 50, "initial.angular_velocity": [1, 0, 0]}
    arguments = ["--controller", "cortex-m4:law.c", *settings(keys | {"expect.tilt_max": 0.5})]
    assert summary_of("sim", *arguments)["firmware"]["missed"] == 0
    arguments += ["--set", "controller.cpu_clock=2.5e6"]
    simulated = summary_of("sim", *arguments, status=1)
    flown = summary_of("fly", "--headless", "--clock", "lockstep", *arguments, status=1)
    assert simulated["tilt_max"] > 0.5
    assert (flown["digest"], flown["firmware"]) == (simulated["digest"], simulated["firmware"])


@pytest.mark.slow
def test_a_whole_core_that_overruns_gets_merged_samples():
    source = f'#include "rotorloop.h"\nRL_CONTROLLER(char);{BURN}\n{CORE} {{ burn(turns);\n'
    write({"core.c": source + "command->motors[0] = sensors->tick / 100.0f; }"})
    keys = {"controller__parameters": {"turns": round(1.2 * TICK)}, "controller__cpu_clock": 168e6}
    flight = fly("cortex-m4:core.c", **keys)
    # Each takes 2.45 periods: they end at 2.45, 4.9, 7.35 and 9.8.
    acting = np.round(100 * flight["truth.command.motors"][1:, 0])
    assert acting.tolist() == [0, 0, 0, 0, 2, 2, 2, 4, 4, 7]


@pytest.mark.parametrize("seed", range(20))
def test_the_processor_never_gives_more_time_than_there_is(seed):
    random = np.random.default_rng(seed)
    delay = int(random.integers(1, 5))
    keys = {"controller.cpu_clock": 168e6, "controller.delay": delay}
    load = ProcessorLoad(load_scenario("demo", keys).controller)
    costs = random.exponential(random.uniform(0.2, 2), 300)
    ran = []
    for tick, cost in enumerate(costs):
        is_skipped = load.skips(tick)
        load.wait_for(tick)
        acts_at = load.run(tick, 0 if is_skipped else cost * TICK)
        if not is_skipped:
            ran.append((tick, acts_at))
    for (i, (first, _)), (j, (_, last)) in itertools.combinations(enumerate(ran[:60]), 2):
        assert last >= first + sum(costs[tick] for tick, _ in ran[i : j + 1]) - 1e-9
    assert all(at <= tick + delay + math.ceil(costs[tick]) for tick, at in ran)
    assert load.missed == len(costs) - sum(at == tick + delay for tick, at in ran)


def test_a_bound_that_a_flight_cannot_measure_fails_it():
    with pytest.warns(InputWarning, match="cpu_clock has an effect only with"):
        flight = fly(
            "python", expect__missed=5, expect__instructions_max=1e6, controller__cpu_clock=1e8
        )
    assert [text.partition(":")[0] for text in flight.summary["broken"]] == [
        "expect.missed cannot hold",
        "expect.instructions_max cannot hold",
    ]


@pytest.mark.slow
def test_deadlines_that_are_missed_in_real_time_break_the_bound():
    source = "import time\nclass Law:\n    def step(self, state, setpoint):\n"
    write({"slow.py": source + "        time.sleep(0.01)\n        return 42, [0, 0, 0]\n"})
    arguments = ["fly", "--headless", "--controller", "slow.py", "--timeout", 60]
    arguments += settings(HOVER | {"duration": 0.2})
    summary = summary_of(*arguments, "--set", "expect.missed=10", status=1)
    missed = summary["timing"]["missed"]
    assert f"missed = {missed} is above expect.missed = 10" in summary["broken"]
    assert not summary_of(*arguments, "--set", "expect.missed=1000")["broken"]


@pytest.mark.slow
def test_a_flight_with_late_commands_replays_as_it_was_flown():
    path = PROJECT / "examples/geometric"
    flight = fly(f"cortex-m4:{path}", controller__cpu_clock=12e6, duration=0.3)
    flight.save("a.mcap")
    assert summary_of("replay", "a.mcap")["missed"] == flight.summary["firmware"]["missed"] > 0
    same = summary_of("replay", "a.mcap", "--controller", f"cortex-m4:{path}", "--tolerance", 0)
    assert same["confirmed"]
    other = summary_of("replay", "a.mcap", "--controller", path, "--tolerance", 1e-5, status=1)
    assert "cpu_clock" in other["hint"]


@pytest.mark.slow
def test_real_time_on_the_emulator_loses_no_sample_of_a_slower_law():
    write({"law.c": law("static float calls; out[0] = ++calls;")})
    keys = ["duration=0.2", "controller.rate=10000", "plant.rate=10000", "controller.law_rate=100"]
    keys += ["initial.position=[0,0,5]", "mission.kind=hover"]
    arguments = [word for key in keys for word in ("--set", key)]
    summary = summary_of("fly", "--headless", "--controller", "cortex-m4:law.c", *arguments)
    assert summary["timing"]["skipped"] > 0
    assert np.nanmax(rotorloop.load(summary["log"])["user.out"][:, 0]) == 21


@pytest.mark.slow
def test_a_tick_that_this_machine_skips_is_no_missed_deadline_of_the_chip():
    write({"law.c": law("")})
    job = prepare("demo", HOVER | {"controller.law_rate": 100}, "cortex-m4:law.c")
    with start(job.controller, job.scenario) as target:
        for tick in range(12):
            target.skip(Sensors(t=tick / 500, tick=tick))
        assert target.report()["missed"] == 0
