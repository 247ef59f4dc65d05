"""A sweep's `Table` as a notebook uses it."""

import math

import numpy as np
import pytest

import rotorloop

ROWS = "flight,kp,passed,reason,mission_rms\n" + "".join(
    f'{i},{i / 2},{int(i % 3 > 0)},"<b>, {i}",0.25\n' for i in range(30)
)


@pytest.fixture
def table():
    return rotorloop.Table(ROWS)


def test_in_finds_columns_and_rows(table):
    assert "kp" in table
    assert table[np.int64(-1)] in table
    assert not any(item in table for item in ("kd", 3, None, {}, table["kp"]))


@pytest.mark.parametrize("key", [slice(4), slice(None, None, -7), slice(-2, 99), slice(0)])
def test_a_slice_is_a_table_of_those_rows(table, key):
    part = table[key]
    assert list(part) == list(table)[key]
    assert part["kp"].tolist() == [i / 2 for i in range(30)][key]
    assert f"{len(part)} flights" in part._repr_html_()


def test_a_mask_selects_rows_with_their_own_pass_rate(table):
    failed = table[~table["passed"]]
    assert (failed["flight"].tolist(), failed.pass_rate) == (list(range(0, 30, 3)), 0)
    assert math.isnan(failed[failed["passed"]].pass_rate)


@pytest.mark.parametrize(
    ("key", "error", "message"),
    [
        (30, IndexError, "the table has 30 flights"),
        (1.5, TypeError, "a row's number"),
        (["kp"], TypeError, "a column's name"),
        (slice(0.5), TypeError, "must be integers"),
        (np.ones(3, bool), IndexError, "for 30 flights"),
    ],
)
def test_a_wrong_key_is_explained(table, key, error, message):
    with pytest.raises(error, match=message):
        table[key]


def test_the_display_has_the_pass_rate_and_keeps_text_as_text(table):
    html = table._repr_html_()
    assert "30 flights: 66.7% passed" in html
    assert ("&lt;b&gt;, 19" in html, ", 20<" in html) == (True, False)
