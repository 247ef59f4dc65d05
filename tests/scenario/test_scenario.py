from pathlib import Path

import numpy as np
import pytest

import rotorloop
from rotorloop import InputError
from rotorloop.scenario.load import SCENARIOS, bundled, load_scenario, parse_overrides


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("vehicle.mas=3", "vehicle.mas is not a key; did you mean vehicle.mass?"),
        ("mass=3", "did you mean vehicle.mass?"),
        ("plant.vehicle.rotor.radus=1", "did you mean plant.vehicle.rotor.radius?"),
        ("vehicle.mass=-1", "vehicle.mass = -1 must be greater than 0"),
        ("vehicle.mass=nan", "vehicle.mass = nan must be a finite number"),
        ("vehicle.mass=inf", "vehicle.mass = inf must be"),
        ("vehicle.mass=true", "vehicle.mass = true must be a number"),
        ("vehicle.mass=heavy", 'vehicle.mass = "heavy" must be a number'),
        ("vehicle.mass=30", "vehicle.mass = 30 is too heavy to hover"),
        ("plant.vehicle.mass=30", "plant.vehicle.mass = 30 is too heavy to hover"),
        ("world.air_density=0.3", "too heavy to hover"),
        ("vehicle.inertia=[1,1,5]", "above the sum of the other two"),
        ("vehicle.inertia=[1,-1,1]", "each must exceed 0"),
        ("vehicle.inertia=[[1,2,0],[2,1,0],[0,0,1]]", "each must exceed 0"),
        ("vehicle.inertia=[[1,0.1,0],[0,1,0],[0,0,1]]", "must be symmetric"),
        ("vehicle.rotor.radius=0.02", "that an ideal rotor"),
        ("vehicle=heavy", "set vehicle.preset"),
        ("vehicle.preset=crazyfly", "did you mean crazyflie?"),
        ('vehicle.preset=""', 'preset = "" must be a vehicle'),
        ('plant.vehicle.preset=""', 'preset = "" must be a vehicle'),
        ("vehicle.preset=mine.toml", "mine.toml: no such vehicle file"),
        ("controller.rate=300", "must divide plant.rate = 1000; try 250 or 500"),
        ("controller.rate=2000", "try 1000"),
        ("controller.rate=2.5", "must be a whole number"),
        ("controller.delay=-1", "must be at least 0"),
        ("controller.gains.rate=[1,2]", "must be one number or a list of 3 numbers"),
        ("duration=0", "must be greater than 0"),
        ("duration=1e9", "must be at most 86400"),
        ("initial.attitude=[0,0,0,0]", "is no rotation"),
        ("initial.position=[0,0,-1]", "is under the ground"),
        ("initial.position=[0,nan,1]", "each entry must be a finite number"),
        ("initial.position=[0,0", "not valid TOML"),
        ("mission.kind=circel", "did you mean circle?"),
        ("mission.kind=file", "needs mission.path"),
        ("mission.kind=ellipse", "goes to z = -4, under the ground"),
        ('faults=[{kind="motr",at=1}]', 'faults[1].kind = "motr" is unknown; did you mean motor?'),
        ('faults=[{kind="motor",at=1,motor=5}]', "faults[1].motor = 5 must be at most 4"),
        ('faults=[{kind="sensor-stuck",at=1,sensor="gnss"}]', "is not in the mocap suite"),
        ('faults=[{kind="payload",at=1,mass=-5}]', "the vehicle has only 4.34 kg"),
        ('commands=[{action="hold",at=1}]', "the flight never ends; set a duration"),
        ('commands=[{action="goto",at=1}]', "goto needs a position"),
        ("duration", "expected KEY=VALUE"),
    ],
)
def test_bad_input_gets_one_sentence_that_names_the_cause(setting, message):
    with pytest.raises(InputError) as raised:
        rotorloop.simulate("demo", parse_overrides([setting]))
    assert message in str(raised.value)
    assert "\n" not in str(raised.value)


def test_an_error_names_the_file_that_it_is_in():
    Path("mine.toml").write_text('preset = "heavy"\nmass = -2')
    Path("flight.toml").write_text('vehicle.preset = "mine.toml"\nseed = 3')
    with pytest.raises(InputError, match=r"mine\.toml: vehicle\.mass = -2"):
        load_scenario("flight.toml")
    with pytest.raises(InputError, match=r"^--set: seed"):
        load_scenario("flight.toml", {"seed": -1})


def test_paths_are_relative_to_the_file_that_names_them():
    Path("deep").mkdir()
    for folder, mass in (("deep", 5), (".", 6)):
        Path(folder, "mine.toml").write_text(f'preset = "heavy"\nmass = {mass}\ngains.rate = 11')
    Path("deep/flight.toml").write_text('vehicle.preset = "mine.toml"')
    scenario = load_scenario("deep/flight.toml")
    assert (scenario.vehicle.mass, scenario.controller.gains.rate) == (5, (11, 11, 11))
    assert load_scenario("deep/flight.toml", {"vehicle.preset": "mine.toml"}).vehicle.mass == 6


def test_the_true_vehicle_is_the_believed_one_except_for_its_own_keys():
    scenario = load_scenario(
        {"vehicle": {"mass": 4, "arm": 0.3}, "plant": {"vehicle": {"mass": 5}}}
    )
    assert (scenario.vehicle.mass, scenario.plant.vehicle.mass, scenario.plant.vehicle.arm) == (
        4,
        5,
        0.3,
    )


def test_a_table_given_in_part_keeps_its_other_defaults():
    gnss = load_scenario({}, {"sensors.gnss.position.bias": 3}).sensors.gnss
    assert (gnss.rate, gnss.position.bias, gnss.position.bias_time) == (10, (3, 3, 3), 300)


@pytest.mark.parametrize(
    ("line", "ending"),
    [
        ("seed =\u00a03", "the character there is no-break space"),
        ("description = \u201cmine\u201d", "the character there is left double quotation mark"),
        ("seed = \n", "(at line 2, column 8)"),
        ("seed = ", "(at end of document)"),
    ],
)
def test_broken_toml_names_a_character_that_looks_like_another(line, ending):
    Path("pasted.toml").write_text(f"duration = 1\n{line}", encoding="utf-8")
    with pytest.raises(InputError, match="not valid TOML") as raised:
        load_scenario("pasted.toml")
    assert str(raised.value).endswith(ending)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_a_scenario_saved_on_windows_is_the_same_scenario(encoding):
    text = "# café\n" + (SCENARIOS / "ellipse.toml").read_text()
    Path("saved.toml").write_bytes(text.replace("\n", "\r\n").encode(encoding))
    assert load_scenario("saved.toml") == load_scenario("ellipse")


@pytest.mark.parametrize("name", bundled(SCENARIOS))
def test_a_flights_own_scenario_flies_it_again(name):
    first = rotorloop.simulate(
        name, {"duration": 2, "initial.attitude": np.array([3, 0.1, 0.2, 0.3])}
    )
    assert rotorloop.simulate(first.scenario).summary["digest"] == first.summary["digest"]


def test_a_key_that_the_mission_does_not_read_is_pointed_out():
    with pytest.warns(rotorloop.InputWarning, match="mission.path has no effect"):
        load_scenario("demo", {"mission.path": "eight.csv"})


def test_a_preset_for_the_truth_is_not_changed_by_the_belief():
    scenario = load_scenario({}, {"vehicle.mass": 3.5, "plant.vehicle.preset": "heavy"})
    assert (scenario.vehicle.mass, scenario.plant.vehicle.mass) == (3.5, 4.34)


def test_a_number_may_omit_the_zero_beside_its_decimal_point():
    assert parse_overrides(["a=.5", "b=-2.", "c=a.b"]) == {"a": 0.5, "b": -2.0, "c": "a.b"}


def test_no_path_is_planned_for_a_vehicle_that_only_its_pivot_holds_up():
    mission = {"kind": "waypoints", "points": [[1, 0, 2]]}
    with pytest.raises(InputError, match="cannot lift"):
        rotorloop.simulate({"mission": mission}, {"world.pivot": [0, 0, 1], "vehicle.mass": 50})


@pytest.mark.parametrize(
    ("overrides", "broken"),
    [
        ({"faults": [{"kind": "payload", "mass": 50, "at": 0}]}, "it never lifted off"),
        ({"duration": 2, "expect.mission_rms": 1}, "the mission never began"),
    ],
)
def test_a_mission_that_was_not_flown_does_not_pass(overrides, broken):
    (sentence,) = rotorloop.simulate("demo", overrides).summary["broken"]
    assert broken in sentence


def test_a_users_vehicle_keeps_its_name_when_a_later_preset_has_it_too(tmp_path):
    (tmp_path / "racer.toml").write_text('preset = "racer"\nmass = 0.5')
    (tmp_path / "x500.toml").write_text('vehicle.preset = "x500"')
    (tmp_path / "mine.toml").write_text('vehicle.preset = "racer"')
    assert load_scenario(tmp_path / "mine.toml").vehicle.mass == 0.5
    assert load_scenario(tmp_path / "x500.toml").vehicle.mass == 2.0643
