"""Numbers for a sentence."""

_USUAL_DIGITS = 6
_ALL_DIGITS = 17


def as_given(value: float) -> str:
    """A number from the design, which no one types with more digits than this."""
    return f"{value:.15g}"


def apart(value: float, *others: float | None) -> str:
    """Short, but with the digits that tell `value` from each of the others, and say by about how much."""
    gap = min((abs(value - other) for other in others if other is not None and other != value), default=None)
    for digits in range(_USUAL_DIGITS, _ALL_DIGITS):
        text = f"{value:.{digits}g}"
        if gap is None or abs(float(text) - value) <= gap / 20:
            return text
    return repr(value)
