"""From the dose that a law wants to one that the pumps can give."""

Ranges = tuple[float, float, float, float]  # L/s: the least and the most of base, then of acid


def deliverable(dose: float, owed: float, ranges: Ranges) -> tuple[float, float]:
    """Gives the dose and what is now owed, since doses too small for a pump add up until it can give them.

    The C library compiles it. `Controller` calls it as it is, which is quicker than any call of compiled code.
    """
    base_min, base_max, acid_min, acid_max = ranges
    if dose * owed > 0.0:
        dose += owed
    if -acid_min < dose < base_min:
        return 0.0, dose
    return (base_max if dose > base_max else -acid_max if dose < -acid_max else dose) + 0.0, 0.0
