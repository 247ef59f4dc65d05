import pytest

import rotorloop


def test_a_flight_too_long_for_memory_is_refused_at_once():
    with pytest.raises(rotorloop.InputError, match="use `rotorloop sim`"):
        rotorloop.simulate("demo", {"duration": 86_400})
