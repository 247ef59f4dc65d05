"""The solver survives glitches, and says which values do not hold with some data left out."""

import numpy as np
import pytest

from rotorloop.analysis.fit.draft import VehicleDraft
from rotorloop.analysis.fit.solver import Prior, file_index, solve


@pytest.mark.parametrize("seed", range(6))
def test_wrong_inputs_do_not_move_the_fit_and_are_named(seed):
    random = np.random.default_rng(seed)
    x, z = random.uniform(0.5, 1.5, 600), random.normal(0, 1, 600)
    y = 0.8 * x**2 + 0.1 * z + random.normal(0, 0.01, 600)
    rows = random.choice(600, 2 + 8 * seed, replace=False)
    # At its prior, b hides a wrong z: the row has no residual, only leverage.
    x[rows[::2]] *= 100
    z[rows[1::2]] = 1e4
    priors = {"a": Prior(1.0, 1.0), "b": Prior(0.0, 0.5, -np.inf)}
    solution = solve(priors, lambda v: [v["a"] * x**2 + v["b"] * z - y])
    assert solution.values == pytest.approx({"a": 0.8, "b": 0.1}, abs=0.003)
    assert set(np.flatnonzero(solution.outliers[0])) == set(rows)
    assert not solution.unsteady


def fit_slopes(slopes, sizes, name="rotor.interference"):
    random = np.random.default_rng(0)
    x = np.concatenate([random.normal(0, size, 200) for size in sizes])
    y = np.repeat(slopes, 200) * x + random.normal(0, 0.01, len(x))
    priors = {name: Prior(0.0, 2.0, -0.9)}
    solution = solve(priors, lambda v: [v[name] * x - y], [file_index([200] * len(sizes))])
    draft = VehicleDraft("heavy", {})
    draft.store_estimates(priors, solution)
    return draft.entry(name)


def test_a_value_on_which_files_disagree_is_assumed_and_its_range_is_given():
    entry = fit_slopes([-0.8, 1.6], [0.02, 0.02])
    assert (entry.value, entry.source) == (0, "assumed")
    low, high = (float(entry.note.split()[i]) for i in (4, 6))
    assert (low, high) == pytest.approx((-0.8, 1.6), abs=0.4)


def test_a_best_fit_that_predicts_well_is_kept_but_not_called_fitted():
    entry = fit_slopes([1.0, 3.0], [0.01, 0.01])
    assert entry.value == pytest.approx(2.0, abs=0.3)
    assert entry.source == "assumed"


def test_a_value_that_ends_at_a_bound_is_not_called_fitted():
    entry = fit_slopes([-1.0], [0.02])
    assert (entry.value, entry.source) == (-0.9, "assumed")
    assert "at its limit" in entry.note


def test_an_element_that_ends_at_a_bound_is_named_as_assumed():
    x = np.random.default_rng(0).normal(0, 1, (3, 200))
    priors = {f"drag_area.{i}": Prior(0.1, 0.1) for i in range(3)}
    y = [0.05, 0.2, -0.01] @ x
    solution = solve(priors, lambda v: [list(v.values()) @ x - y])
    draft = VehicleDraft("heavy", {})
    draft.store_estimates(priors, solution)
    x_note, y_note, z_note = draft.entry("drag_area").note.split("; ")
    assert (x_note[:4], y_note[:4], z_note[:9]) == ("x +-", "y +-", "z assumed")


def test_a_value_that_only_one_file_was_flown_for_is_fitted():
    entry = fit_slopes([1.2, 1.2, 1.2], [0.05, 0.0, 0.0])
    assert entry.source == "fitted"
    assert entry.value == pytest.approx(1.2, abs=0.05)
