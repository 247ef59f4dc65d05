import random
from pathlib import Path

import numpy as np
import pytest
from pd_loops import GAINS, IDEAL, closed_form, draw_built_in_gains, write_law
from support import PROJECT, VEHICLES, run, settings, summary_of

import rotorloop
from rotorloop.analysis.margins.actuators import AXES
from rotorloop.analysis.margins.crossings import find_crossings, has_resonance, least_margins
from rotorloop.analysis.margins.hover import derive_hover
from rotorloop.analysis.margins.response import Multisine
from rotorloop.analysis.margins.search import Margins
from rotorloop.analysis.margins.verdict import measure_margins
from rotorloop.scenario.load import SCENARIOS, bundled, load_scenario
from rotorloop.simulation.job import prepare

TIMEOUT = 60
SLOW_IDEAL = IDEAL | {"controller.rate": 100}  # few ticks, for laws in Python
CHAINS = {"roll": "tilt", "pitch": "tilt", "yaw": "yaw", "thrust": "thrust"}
slow = pytest.mark.slow


def measure(overrides, controller="python", scenario="demo"):
    return measure_margins(prepare(scenario, overrides, controller), TIMEOUT)


def assert_agrees(figures, expected):
    assert figures["crossover_hz"] == pytest.approx(expected["crossover_hz"], rel=0.02)
    assert figures["phase_margin_deg"] == pytest.approx(expected["phase_margin_deg"], abs=1)
    for name in ("gain_margin_db", "gain_reduction_margin_db"):
        assert figures[name] == pytest.approx(expected[name], abs=0.5)


def flies(overrides, controller="python"):
    """True if a hover that starts with a small error ends at rest."""
    start = {
        "initial.position": [0, 0, 5],
        "initial.velocity": [0.01, 0.01, 0.01],
        "initial.angular_velocity": [0.01, 0.01, 0.01],
        "world.ground": False,
        "sensors.noise_scale": 0,
        "duration": 30,
    }
    flight = rotorloop.simulate({}, overrides | start, controller=controller)
    motion = np.hstack([flight.velocity, flight.angular_velocity])[-100:]
    return flight.summary["outcome"] == "completed" and np.abs(motion).max() < 0.01


def response_of(loop, noise=0.0, dense=False):
    """Return the response of a known loop, given as a function of s, in a steady state."""
    multisine = Multisine(5, 500, dense)
    period = multisine.samples[len(multisine.samples) // 3 :]
    s = 2j * np.pi * np.fft.rfftfreq(len(period), 1 / 500)[1:]
    output = np.fft.irfft(np.fft.rfft(period) * [0, *(-loop(s) / (1 + loop(s)))])
    return multisine.response(output + noise * np.random.default_rng(1).normal(size=len(output)))


@pytest.mark.parametrize(("peak", "damping"), [(57, 0.05), (60, 0.05), (62, 0.02), (62, 0.01)])
def test_a_resonance_is_noticed_and_gives_three_crossovers(peak, damping):
    def loop(s):
        resonance = peak**2 / (s**2 + 2 * damping * peak * s + peak**2)
        return 10 / s * resonance * (60 - s) / (60 + s)

    frequency = np.geomspace(0.1, 50, 100_000)
    exact = loop(2j * np.pi * frequency)
    at = np.flatnonzero(np.diff(np.abs(exact) > 1))
    assert has_resonance(response_of(loop))
    assert not has_resonance(response_of(lambda s: 30 / s * np.exp(-0.03 * s)))
    response = response_of(loop, dense=True)
    found = [crossing.frequency for crossing in find_crossings(response).phase]
    assert found == pytest.approx(frequency[at].tolist(), rel=0.01)
    least = np.degrees(np.abs(np.angle(-exact[at]))).min()
    assert least_margins(response).phase == pytest.approx(least, abs=1)


@pytest.mark.parametrize("noise", [0.01, 0.1, 1.0])
def test_noise_lowers_the_certain_margins_below_the_true_ones(noise):
    response = response_of(lambda s: 10 / s * np.exp(-0.02 * s), noise)
    least = least_margins(response)
    assert least.phase <= 90 - np.degrees(10 * 0.02)
    assert least.gain <= 20 * np.log10(np.pi / 2 / 0.02 / 10)
    assert response.explained == pytest.approx(1 / (1 + noise**2 / 0.44), abs=0.1)


@pytest.mark.parametrize("name", bundled(SCENARIOS))
def test_every_scenario_gives_a_hover_with_its_vehicle_and_controller(name):
    job = prepare(name)
    hover = derive_hover(job)[0].scenario
    assert hover.mission.kind == "hover"
    assert (hover.plant.vehicle, hover.sensors) == (
        job.scenario.plant.vehicle,
        job.scenario.sensors,
    )
    assert hover.controller.gains == job.scenario.controller.gains


@slow
@pytest.mark.parametrize("seed", range(10))
def test_random_pd_loops_agree_with_the_closed_form(seed):
    draw = random.Random(seed)
    overrides, chains = draw_built_in_gains(draw)
    rate, delay = draw.choice([(500, 0), (500, 1), (500, 4), (250, 1), (100, 1), (200, 0)])
    timing = {"controller.rate": rate, "controller.delay": delay}
    margins = measure(overrides | timing | {"vehicle.preset": draw.choice(VEHICLES)})
    for axis, gains in chains.items():
        assert_agrees(margins.figures(axis), closed_form(gains, rate, delay))


@slow
def test_a_gain_just_inside_each_margin_flies_and_just_outside_it_does_not():
    gains = GAINS | {"tilt": [540, 360, 90, 16]}
    margins = measure(SLOW_IDEAL, write_law(**gains))
    for index, axis in enumerate(AXES):
        figures = margins.figures(axis)
        assert_agrees(figures, closed_form(gains[CHAINS[axis]], rate=100))
        for sign, name in ((1, "gain_margin_db"), (-1, "gain_reduction_margin_db")):
            for beyond in (-0.2, 0.2) if figures[name] else ():
                factor = 10 ** (sign * (figures[name] + beyond) / 20)
                law = write_law(f"u[{index}] *= {factor}", **gains)
                assert flies(SLOW_IDEAL, law) == (beyond < 0), (axis, name, beyond)


@slow
def test_a_law_at_a_lower_rate_with_a_preview_has_the_margins_of_that_rate():
    timing = {
        "controller.rate": 200,
        "controller.delay": 0,
        "controller.law_rate": 50,
        "controller.preview": {"horizon": 0.2, "step": 0.1},
    }
    margins = measure(IDEAL | timing, write_law("assert len(setpoint.preview.position) == 3"))
    for axis in ("yaw", "thrust"):
        assert_agrees(margins.figures(axis), closed_form(GAINS[axis], rate=50, delay=1))


@slow
def test_the_rate_search_keeps_to_rates_that_fit_the_law_and_the_preview():
    timing = {
        "controller.rate": 200,
        "controller.law_rate": 50,
        "controller.preview": {"horizon": 0.2, "step": 0.01},
        "mission": {"kind": "hover"},
        "initial.position": [0, 0, 2],
        "duration": 1,
    }
    assert Margins(prepare({}, IDEAL | timing, write_law()), TIMEOUT).find()["lowest_rate"] == 100


@slow
def test_a_loop_with_parts_at_two_rates_gets_the_gain_margin_at_which_it_still_flies():
    mixed = (
        "self.held = u if self.count % 4 == 1 else self.held; "
        "u = [0.9 * old + 0.1 * new for old, new in zip(self.held, u)]"
    )
    overrides = SLOW_IDEAL | {"controller.delay": 0}
    margin = measure(overrides, write_law(mixed)).figures("roll")["gain_margin_db"]
    for beyond in (-0.3, 0.5):
        law = write_law(f"{mixed}; u[0] *= {10 ** ((margin + beyond) / 20)}")
        assert flies(overrides, law) == (beyond < 0)


@slow
@pytest.mark.parametrize("preset", VEHICLES)
def test_the_built_in_controller_has_margins_on_every_suite(preset):
    suites = ("state", "mocap", "gnss")
    measured = [measure({"vehicle.preset": preset, "sensors.suite": suite}) for suite in suites]
    assert [margins.failures(phase=25, gain=4) for margins in measured] == [[], [], []]
    # The gyro is a mean over the last tick, so it is half a tick later than the state sensor.
    state, *others = (margins.figures("roll") for margins in measured)
    expected = state["phase_margin_deg"] - 360 * state["crossover_hz"] * 0.001
    # Noise moves the effect of two unequal lags from their mean towards their harmonic mean.
    motor = load_scenario("demo", {"vehicle.preset": preset}).vehicle.motor
    shorter = (motor.lag_up - motor.lag_down) ** 2 / (2 * (motor.lag_up + motor.lag_down))
    for figures in others:
        gained = figures["phase_margin_deg"] - expected
        assert -1.5 < gained < 1.5 + 360 * state["crossover_hz"] * shorter


@slow
def test_a_lasting_delay_takes_its_phase_from_the_margin_and_an_event_is_left_out():
    faults = [
        {"kind": "command-delay", "at": 20, "delay": 0.01},
        {"kind": "motor", "at": 2, "duration": 1, "motor": 1},
    ]
    plain, delayed = (measure({"sensors.suite": "state", "faults": f}) for f in ([], faults))
    assert "lasting faults" in delayed.hover
    for axis in AXES:
        before, after = plain.figures(axis), delayed.figures(axis)
        expected = before["phase_margin_deg"] - 360 * before["crossover_hz"] * 0.01
        assert after["phase_margin_deg"] == pytest.approx(expected, abs=0.3)


@slow
def test_the_c_core_has_the_margins_of_the_python_one():
    overrides = {"sensors.suite": "state", "controller.rate": 250}
    python, native = measure(overrides), measure(overrides, "native")
    for axis in AXES:
        assert_agrees(native.figures(axis), python.figures(axis))


@slow
def test_a_whole_core_that_gives_only_motors_has_the_margins_of_its_law():
    Path("core.py").write_text(
        "import numpy as np, pd\n"
        "class Controller(pd.Law):\n"
        "    def step(self, sensors, setpoint):\n"
        "        thrust, moment = super().step(sensors.state, setpoint)\n"
        "        v = self.vehicle\n"
        "        k, lever = v.thrust_coefficient, v.arm / 2**0.5\n"
        "        scales = np.array([k, k * lever, k * lever, v.torque_coefficient])\n"
        "        parts = [thrust, *moment] / scales\n"
        "        signs = np.array([[1, -1, -1, -1], [1, 1, 1, -1], [1, 1, -1, 1], [1, -1, 1, 1]])\n"
        "        return np.sqrt(signs @ parts / 4) / v.max_speed\n"
    )
    gains = {"tilt": [540, 360, 90, 16]}
    overrides = SLOW_IDEAL | {"plant.rotors": "quadratic"}
    law, core = measure(overrides, write_law(**gains)), measure(overrides, "core.py")
    for axis in AXES:
        assert_agrees(core.figures(axis), law.figures(axis))


BAD_LAWS = {
    "too much gain": ({"yaw": [10, 150]}, "", "unstable"),
    "negative position gain": ({"tilt": [-0.2, 30, 90, 16]}, "", "drifts away"),
    "negative height gain": ({"thrust": [-0.05, 4]}, "", "drifts away"),
    "slow integrator of the wrong sign": (
        {},
        "self.held = (self.held or 0) + self.vehicle.period * z; u[3] += 0.05 * self.held",
        "drifts away",
    ),
    "slightly negative yaw gain": ({"yaw": [-0.05, 5]}, "", "drifts away"),
    "growing position swing": ({"tilt": [40, 7, 90, 16]}, "", "oscillation"),
    "no damping": ({"thrust": [6, 0.09]}, "", "oscillation at 0.39 Hz"),
    "limit cycle": ({}, "u[2] -= math.copysign(2, r)", "oscillation at 17 Hz"),
    "limited instability": ({"yaw": [10, 150]}, "u[2] = max(-0.3, min(0.3, u[2]))", "oscillation"),
    "dead band": ({}, "u[2] = u[2] if abs(u[2]) > 1 else 0", "yaw: its coherence is too low"),
    "not a number": ({}, "u[0] = math.nan", "unstable"),
    "no thrust loop": ({"thrust": [0, 0]}, "", "thrust: the loop's gain never crosses 1"),
}


@slow
@pytest.mark.parametrize(("gains", "extra", "reason"), BAD_LAWS.values(), ids=BAD_LAWS)
def test_a_bad_loop_never_meets_even_a_requirement_of_zero(gains, extra, reason):
    margins = measure(SLOW_IDEAL, write_law(extra, **gains))
    for requirement in ({"phase": 0}, {"gain": 0}):
        assert reason in " ".join(margins.failures(**requirement))


@slow
@pytest.mark.parametrize(
    ("overrides", "reason"),
    [
        ({"sensors.noise_scale": 100}, "saturate"),
        ({"controller.delay": 14}, "unstable"),
        ({"faults": [{"kind": "motor", "at": 5, "motor": 2}]}, "unstable"),
    ],
)
def test_a_hover_that_saturates_or_is_unstable_has_no_margins(overrides, reason):
    margins = measure(overrides)
    assert reason in margins.failures()[0]
    assert margins.figures("roll")["phase_margin_deg"] is None


@slow
def test_a_controller_with_no_position_loop_has_margins():
    margins = measure(SLOW_IDEAL, write_law(tilt=[0, 0, 90, 16]))
    assert_agrees(margins.figures("roll"), closed_form([90, 16], rate=100))
    assert margins.failures(phase=45, gain=6) == []


@slow
def test_the_command_gives_the_figures_the_plot_and_an_exit_status():
    short = settings({"mission.duration": 2})
    Path("margins.png").write_bytes(earlier := (PROJECT / "docs/images/tuning.png").read_bytes())
    result = summary_of("margins", *short, "--require-phase=35", "--require-gain=6")
    searched = summary_of("timing", "--margin", *short)
    assert {key: result[key] for key in searched} == searched
    assert result["passed"]
    assert Path("margins.png").read_bytes().startswith(b"\x89PNG")
    assert Path("margins-old.png").read_bytes() == earlier

    roll = result["roll"]
    phase, gain = roll["phase_margin_deg"] + 0.1, roll["gain_reduction_margin_db"] + 0.1
    failed = run("margins", "--no-search", f"--require-phase={phase}", f"--require-gain={gain}")
    assert failed.returncode == 1
    assert "FAILED: roll: the phase margin is" in failed.stdout
    assert "FAILED: roll: the gain reduction margin is" in failed.stdout


@slow
@pytest.mark.parametrize(
    ("arguments", "status", "text"),
    [
        (["--require-phase=nan"], 2, "from 0 to 180"),
        (["--require-gain=-6"], 2, "from 0 to 200"),
        (["--plot=pd.py"], 2, "would be lost"),
        (["--controller=external"], 2, "rotorloop fly"),
        (["--controller=pd.py"], 3, "ZeroDivisionError"),
        (["--set=controller.delay=40"], 1, "FAILED: the hover is unstable"),
    ],
)
def test_the_command_says_what_is_wrong(arguments, status, text):
    write_law("1 / 0")
    result = run("margins", *arguments)
    assert result.returncode == status
    assert text in result.stdout + result.stderr


@slow
def test_the_rotors_vibration_does_not_pass_for_a_gain_margin():
    law = PROJECT / "examples/law.c"
    noisy, quiet = (measure({"sensors.noise_scale": scale}, law) for scale in (1, 0))
    for axis in AXES:
        expected = quiet.figures(axis)["gain_margin_db"]
        assert noisy.figures(axis)["gain_margin_db"] == pytest.approx(expected, abs=1)
