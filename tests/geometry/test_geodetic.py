"""Latitudes and longitudes, against values from PROJ 9.5.1."""

import pytest

from rotorloop.geometry.geodetic import step_on_sphere, to_latitude_longitude, to_tangent_plane

# A home, a point, and its east, north and up from PROJ's `topocentric` conversion on WGS 84.
each_place = pytest.mark.parametrize(
    ("home", "point", "metres"),
    [
        ((47.397742, 8.545594), (47.4, 8.55), (332.5936, 251.0507, -0.0136)),
        ((-35.363261, 149.16523), (-35.4, 149.1), (-5925.603, -4078.0551, -4.0576)),
        ((0, 179.999), (0.002, -179.998), (333.9585, 221.1486, -0.0126)),
        ((78.2, 15.6), (78.25, 15.9), (6822.6827, 5599.8323, -6.0884)),
        ((37.4, -122.1), (37.39999, -122.10001), (-0.8854, -1.1099, 0.0)),
    ],
)


@each_place
def test_a_point_is_placed_to_a_millimetre(home, point, metres):
    assert to_tangent_plane((*home, 0), *point) == pytest.approx(metres, abs=1e-3)


@each_place
def test_metres_give_the_point_back(home, point, metres):
    assert to_latitude_longitude((*home, 0), *metres[:2]) == pytest.approx(point, abs=1e-8)


def test_a_short_step_on_a_sphere_is_near_the_geodesic():
    """PROJ's geodesic of 500 m leaves at the same bearing, and bends away by 1 cm."""
    reached = step_on_sphere(47.4, 8.5, east=400, north=300)
    assert reached == pytest.approx((47.40269482, 8.50530887), abs=2e-7)
