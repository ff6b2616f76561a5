"""Numbers with their errors, as physicists write them."""

import math

_DIGITS = 9


def with_error(value: float, error: float) -> str:
    """A value with two digits of its error in brackets, as -1.2345(67), unless that is tiny."""
    if not error > 10.0**-_DIGITS * abs(value):
        return f"{value + 0.0:.{_DIGITS}g}"
    exponent = math.floor(math.log10(max(abs(value), error)))
    power = 0 if -4 < exponent < 6 else exponent
    value, error = value / 10.0**power, error / 10.0**power
    decimals = max(1 - math.floor(math.log10(float(f"{error:.1e}"))), 0)
    digits = f"{error:.1f}" if decimals == 1 else f"{error * 10**decimals:.0f}"
    return f"{value:.{decimals}f}({digits})" + (f"e{power}" if power else "")
