"""The table reader gives the same numbers however a file was saved, or says what is wrong."""

import math

import numpy as np
import pytest

from rotorloop.scenario.errors import InputError
from rotorloop.scenario.tables.reader import DataTable, read_table

CLEAN = "t,x,y\n0,1.5,-2\n0.25,1250,0.5\n"
VALUES = [[0, 0.25], [1.5, 1250], [-2, 0.5]]

SAVED = {
    "clean": CLEAN,
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": "  t     x    y\n  0   1.5   -2\n  0.25 1250 0.5",
    "spaces and units": "t (s)  x (m)  y (m)\n0 1.5 -2\n0.25 1250 0.5",
    "padded": CLEAN.replace(",", " , "),
    "semicolons": "sep=;\nt;x;y\n0;1,5;-2\n0,25;1250;0,5\n",
    "tabs and decimal commas": "t\tx\ty\n0\t1,5\t-2\n0,25\t1250\t0,5\n",
    "quoted decimal commas": '"t","x","y"\n"0","1,5","-2"\n"0,25","1250","0,5"\n',
    "title": "Flight 7, as flown, by Ann\nSaved,2024\n\n" + CLEAN,
    "padded title": "Flight 7,,\n,,\n" + CLEAN + ",,\n",
    "comments": "# a, b, c\nt,x,y\n# d, e, f\n0,1.5,-2 # start\n\n// more\n0.25,1250,0.5\n",
    "header as a comment": "# ground truth\n# t x y\n0 1.5 -2\n0.25 1250 0.5\n",
    "trailing delimiters": CLEAN.replace("\n", ",\n"),
    "empty and text columns": ',t,spare,x,y,note\n,0,,1.5,-2,"up, then left"\n,0.25,,1250,0.5,\n',
    "case and order": "Y,T,X\n-2,0,1.5\n0.5,0.25,1250\n",
    "units": "t[ms],x (mm),y_cm\n0,1500,-200\n250,1250000,50\n",
    "row of units": "t,x (km),y\n[\N{MICRO SIGN}s],[km],-\n0,0.0015,-2\n250000,1.25,0.5\n",
    "typeset": CLEAN.replace("-", "\N{MINUS SIGN}").replace("1250", "+1.25E3"),
}


def numbers(table):
    quantities = (("t", "time", "s"), ("x", "length", "m"), ("y", "length", "m"))
    return [table.numbers(table.require(name), kind, assume=si) for name, kind, si in quantities]


@pytest.mark.parametrize("form", SAVED)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be"])
def test_every_way_of_saving_gives_the_same_numbers(tmp_path, form, encoding):
    path = tmp_path / "table.txt"
    path.write_bytes(SAVED[form].encode(encoding))
    np.testing.assert_allclose(numbers(read_table(path)), VALUES, rtol=1e-14)


def test_thrust_stand_units_become_si(tmp_path):
    path = tmp_path / "stand.csv"
    header = "ESC signal (µs),Servo (µs),Torque (N·m),Thrust (gf),Motor Speed (RPM),Arm (ft),Note,"
    path.write_bytes(f"{header}\n1200,,-0.04,1000,60,10,,\n".encode("cp1252"))
    table = read_table(path)
    assert table.find("servo") is None
    for name, quantity, expected in [
        ("esc signal", "time", 1.2e-3),
        ("torque", "torque", -0.04),
        ("thrust", "force", 9.80665),
        ("motor_speed", "rotation", 2 * math.pi),
        ("arm", "length", 3.048),
    ]:
        assert table.numbers(table.require(name), quantity) == pytest.approx([expected])


def test_rows_keep_the_line_numbers_that_an_editor_shows():
    table = DataTable("My points\n\n1,2,3\n# gap\n4,5,6\n", "f")
    assert not table.has_header
    assert table.where(1) == "f, line 5"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no rows of numbers"),
        ("t,x,y\n", "no rows of numbers"),
        ("t,x\n0,1\n", r"named y \(it has t, x\)"),
        ("t,x,y\n0,1,\n1,2,\n", "named y"),
        ("t,x,y,X\n0,1,2,3\n", "columns 2 and 4 are each named x"),
        ("t,x[yd],y\n0,1,2\n", 'the unit "yd".* one of m, cm'),
        ("t,x[s],y\n0,1,2\n", "no known unit of length"),
        ("t,x,y\n0,1,2\n1,nan,2\n", 'line 3: x = "nan"'),
        ("t,x,y\n0,1,2\n1,1e999,2\n", "line 3: x"),
        ("t,x,y\n0,1,2\n1,,2\n", "line 3: x is empty"),
        ("t,x,y\n0,1,2\n1,2\n", "line 3: y is empty"),
        ("t,x,y\n#DIV/0!,1,2\n1,1,2\n", 'line 2: t = "#DIV/0!"'),
        ("t,x,y\n0,oops,oops\n1,1,2\n2,1,2\n", 'line 2: x = "oops"'),
        ("t,x,y\n0,1,5,2\n", "line 2: has 4 values, but the header has 3"),
        ('t,x,y\n0,"1,250",2\n', "line 2: .* decimals or thousands"),
        ("t;x;y\n0.5;1,250;2\n", "line 2: .* decimals or thousands"),
    ],
)
def test_a_bad_or_ambiguous_table_is_refused_with_the_cause(text, message):
    with pytest.raises(InputError, match=message):
        numbers(DataTable(text, "f"))


def test_a_unit_is_not_assumed_unless_the_caller_allows_it():
    table = DataTable("rpm,thrust\n1000,2\n", "f")
    with pytest.raises(InputError, match=r"no unit of force; name it thrust\[unit\]"):
        table.numbers(table.require("thrust"), "force")


def test_a_binary_file_is_refused(tmp_path):
    path = tmp_path / "book.xlsx"
    path.write_bytes(b"PK\x03\x04\x14\0\0\0")
    with pytest.raises(InputError, match="not a text file"):
        read_table(path)
