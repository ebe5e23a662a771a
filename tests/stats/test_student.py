import math

import pytest
from scipy.special import stdtrit

from splashflow.stats.student import t_quantile


@pytest.mark.parametrize("confidence", [0.1, 0.5, 0.8, 0.95, 0.99, 0.9999, 1 - 1e-9])
def test_it_agrees_with_scipy(confidence):
    for df in (0.3, 0.5, 1, 1.37, 2, 3, 7.5, 15, 29, 199, 200, 201, 1999, 1e5, 1e9):
        expected = stdtrit(df, (1 + confidence) / 2)
        assert t_quantile(df, confidence) == pytest.approx(expected, rel=1e-8)


@pytest.mark.parametrize("confidence", [0.5, 0.9, 0.95, 0.99])
def test_it_has_the_closed_forms_to_thirteen_digits(confidence):
    with_one, with_two = math.tan(math.pi * confidence / 2), math.sqrt(2 / (confidence**-2 - 1))
    assert t_quantile(1, confidence) == pytest.approx(with_one, rel=1e-13)
    assert t_quantile(2, confidence) == pytest.approx(with_two, rel=1e-13)
