import numpy as np
import pytest

import gr_ceus
from tests.helpers import rayleigh

H = rayleigh(4, 2, 4)


def with_entry(array, index, value):
    array = array.copy()
    array[index] = value
    return array


@pytest.mark.parametrize("function", [gr_ceus.schedule, gr_ceus.select_users])
@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"H": H[0]}, r"H must be .* got shape \(2, 4\)"),
        ({"H": H[:0]}, "H is empty"),
        ({"H": []}, "H holds no users"),
        ({"H": "text"}, "H must hold numbers"),
        ({"H": None}, "H must hold numbers"),
        ({"H": [H[0], H[1, :, :3]]}, r"H\[1\] has shape \(2, 3\)"),
        ({"H": with_entry(H, (2, 0, 1), np.nan)}, "H has NaN or infinite values for user 2"),
        ({"H": with_entry(H, 1, np.nan)}, "H has NaN or infinite values for user 1"),
        ({"H": with_entry(H, 3, np.inf)}, "user 3"),
        ({"H": with_entry(rayleigh(4, 3, 2, 4), (1, 2, 0, 0), np.nan)}, "user 1 on subcarrier 2"),
        ({"H": H * 1e200}, "H is too large"),
        *(
            ({"power": bad}, "power")
            for bad in (0, -1.0, np.nan, np.inf, "10", None, [1, 2], 1j, True)
        ),
        ({"algorithm": "best"}, "algorithm must be one of conditional_entropy"),
        ({"scheme": ["bd"]}, "scheme must be one of bd"),
        ({"power_limit": "each"}, "power_limit must be one of total"),
        *(({"max_users": bad}, "max_users") for bad in (0, 1.5, "2", True)),
        *(
            ({"weights": bad}, "weights")
            for bad in ([1, 1], [1, 1, 1, -1], [0] * 4, [np.nan] * 4, [1j] * 4)
        ),
        ({"algorithm": "random", "rng": "x"}, "rng"),
        ({"algorithm": "round_robin", "turn": -1}, "turn"),
    ],
)
def test_bad_arguments_are_named(function, change, message):
    with pytest.raises(ValueError, match=message):
        function(**{"H": H, "power": 10.0} | change)


@pytest.mark.parametrize("users", [[4], [-1], [0, 0], [0.5], 1, [[0, 1]], "01", [True]])
def test_bad_users_are_named(users):
    with pytest.raises(ValueError, match="users"):
        gr_ceus.precode(H, users, 10.0)


def test_no_users_is_an_empty_plan():
    plan = gr_ceus.precode(H, [], 10.0)
    assert (plan.precoder.shape, plan.sum_rate) == ((4, 0), 0)
