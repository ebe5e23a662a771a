"""The quantiles of Student's t distribution.

Every run needs one, and importing scipy for it would take as long as importing numpy. The series
are those of the incomplete beta function, in which all terms are positive.
"""

import functools
import math

_MOST_CONFIDENCE = 0.9999
"""Beyond this, the tail is too small a difference of two numbers to keep twelve digits."""
_LAST_STEP = 1e-9
"""Newton's method doubles the right digits at each step, so none is needed after one this small."""
_LARGE_DF = 200


@functools.lru_cache(maxsize=4096)
def t_quantile(df: float, confidence: float) -> float:
    """Return the quantile of Student's t for a two-sided interval."""
    probability = (1 + confidence) / 2
    if not (0.5 <= df < math.inf and 0.5 <= confidence <= _MOST_CONFIDENCE):
        from scipy.special import stdtrit

        return float(stdtrit(df, probability))
    # The tail is convex, so from 0 each of Newton's steps falls short of the root.
    df, t = float(df), 0.0
    while True:
        density = _density(t, df)
        step = (_upper_tail(t, df, density) - (1 - float(probability))) / density
        t += step
        if step <= _LAST_STEP * t:
            return t


def _density(t: float, df: float) -> float:
    half = df / 2
    if df < _LARGE_DF:
        peak = math.gamma(half + 0.5) / math.gamma(half) / math.sqrt(math.pi * df)
    else:  # Stirling's series for the same ratio, whose two parts would overflow
        x = 1 / half
        peak = math.exp(-x / 8 + x**3 / 192 - x**5 / 640) / math.sqrt(2 * math.pi)
    return peak * math.exp(-(half + 0.5) * math.log1p(t * t / df))


def _upper_tail(t: float, df: float, density: float) -> float:
    """Return the probability above t, by whichever series converges faster there."""
    if t * t > df:
        return t * density / df * _hypergeometric((df + 1) / 2, df / 2 + 1, df / (df + t * t))
    return 0.5 - t * density * _hypergeometric((df + 1) / 2, 1.5, t * t / (df + t * t))


def _hypergeometric(a: float, c: float, x: float) -> float:
    """Return Gauss's 2F1(a, 1; c; x), for x from 0 to 1/2."""
    terms, term = [1.0], 1.0
    while term > 1e-18:
        term *= a / c * x
        terms.append(term)
        a, c = a + 1, c + 1
    return math.fsum(terms)
