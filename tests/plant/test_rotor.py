import numpy as np
import pytest
from support import VEHICLES, open_loop

from rotorloop.kernels.jit import compiled
from rotorloop.plant.build import build_blades
from rotorloop.plant.physics.rotor import Blades, rotor_loads
from rotorloop.scenario.load import load_scenario

BLADES = Blades(
    radius=0.15,
    blade_factor=2 * 1.293 * 5.7 * 0.0394 * 0.15,
    disc_factor=2 * 1.293 * np.pi * 0.15**2,
    pitch=0.2618,
    twist=0.045,
    drag_over_slope=0.052 / 5.7,
)


def loads(speed, edgewise, axial, guess=0.0, blades=BLADES):
    """Return thrust T, hub force H, torque Q, rolling moment L and induced velocity v."""
    found = compiled(rotor_loads)(blades, speed, edgewise**2, axial, guess)
    return np.array(found) * [1, edgewise, 1, edgewise, 1]


@pytest.mark.parametrize(
    ("flow", "expected"),
    [
        ((200, 0, 0), (1.26274, 0, 0.0300054, 0, 2.62831)),
        ((200, 5, 0), (1.86471, 0.079479, 0.0303159, -0.0589299, 1.90638)),
        ((200, 0, 2), (0.806582, 0, 0.0268265, 0, 1.32648)),
        ((250, 8, 1), (2.73134, 0.174898, 0.0484309, -0.112864, 1.76529)),
    ],
)
def test_loads_match_the_reference_table(flow, expected):
    np.testing.assert_allclose(loads(*flow), expected, rtol=1e-5)


def test_a_stopped_rotor_gives_nothing_and_a_slow_one_almost_nothing():
    for axial in (-20, 0, 20):
        assert not loads(0, 15, axial).any()
        assert np.abs(loads(0.1, 15, axial)[:4]).max() < 1e-4


@pytest.mark.parametrize("edgewise", [0, 0.5, 5, 40])
@pytest.mark.parametrize("speed", [5, 200])
def test_loads_are_continuous_from_fast_descent_to_fast_climb(speed, edgewise):
    sweep = np.array([loads(speed, edgewise, vz) for vz in np.linspace(-0.1, 0.1, 4001) * speed])
    assert np.isfinite(sweep).all()
    assert (np.abs(np.diff(sweep, axis=0)).max(axis=0) <= 0.01 * np.ptp(sweep, axis=0)).all()


def test_loads_do_not_depend_on_the_starting_guess_even_in_the_wake():
    for axial in np.linspace(-12, 12, 97):
        answers = [loads(200, 0, axial, guess) for guess in (-50, 0, 1, 3, 6, 50)]
        np.testing.assert_allclose(answers, [answers[0]] * 6, rtol=1e-7, atol=1e-8)


@pytest.mark.parametrize("name", VEHICLES)
def test_blades_hover_on_the_vehicles_coefficients(name):
    rotor = load_scenario({"vehicle": {"preset": name}}).vehicle.rotor
    thrust, _, torque, *_ = loads(400, 0, 0, blades=build_blades(rotor, 1.225))
    assert thrust == pytest.approx(rotor.thrust_coefficient * 400**2, rel=1e-8)
    assert torque == pytest.approx(rotor.torque_coefficient * 400**2, rel=1e-8)


def heavy_rotor(**keys):
    rotor = load_scenario({"vehicle": {"rotor": keys}}).vehicle.rotor
    return rotor, build_blades(rotor, 1.225)


def test_the_optional_terms_leave_the_hover_as_it_is():
    _, blades = heavy_rotor(interference=2, drag_rise=3, best_lift=0.4)
    plain = loads(400, 0, 0, blades=heavy_rotor()[1])
    np.testing.assert_allclose(loads(400, 0, 0, blades=blades), plain, rtol=1e-8)


def test_interference_adds_to_the_edgewise_mass_flow():
    rotor, blades = heavy_rotor(interference=2)
    thrust, *_, v = loads(400, 6, 1, blades=blades)
    flow = np.sqrt(3 * 6**2 + (1 + v) ** 2)
    assert thrust == pytest.approx(2 * 1.225 * np.pi * rotor.radius**2 * v * flow, rel=1e-8)


def test_profile_power_is_a_parabola_in_lift():
    rotor, blades = heavy_rotor(drag_rise=3, best_lift=0.4)
    climbs = np.linspace(0, 20, 9)
    thrust, _, torque, _, v = np.array([loads(400, 0, vz, blades=blades) for vz in climbs]).T
    profile = torque * 400 - thrust * (v + climbs)
    polar = 1 + 3 * (thrust / (rotor.thrust_coefficient * 400**2) - 0.4) ** 2
    np.testing.assert_allclose(profile / profile[0], polar / polar[0], rtol=1e-7)


@pytest.mark.parametrize(("climb", "area"), [(10, 0.1), (-10, 0.15)])
def test_the_descent_area_drags_only_in_descent(climb, area):
    overrides = {
        "duration": 0.002,
        "world.gravity": 0,
        "mission.kind": "none",
        "vehicle.descent_area": 0.05,
        "initial.velocity": [0, 0, climb],
    }
    force = 4.34 * (open_loop(overrides, [0] * 4)[-1]["velocity"][2] - climb) / 0.002
    assert force == pytest.approx(-0.5 * 1.225 * area * climb * abs(climb), rel=1e-3)
