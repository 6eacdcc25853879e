import pytest

from tests.station.motion import clarke, score, wiener


@pytest.mark.parametrize("doppler_hz", [0, 2, 5, 10, 20, 40])
def test_it_comes_near_the_wiener_predictor_and_knows_its_error(doppler_hz):
    result = score(clarke(doppler_hz))
    assert result.predicted < wiener(doppler_hz) + 1
    assert result.reported == pytest.approx(result.predicted, abs=1.5)
