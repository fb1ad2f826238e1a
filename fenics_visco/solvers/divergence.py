"""When Newton's method is not worth going on with."""

from collections.abc import Sequence

#: A solve in haste gets so many iterations, unless its corrections are falling fast.
_HASTY_ITERATIONS = 6
#: They are falling fast if the last is below this share of the two before it.
_FAST = 0.2


def is_diverging(corrections: Sequence[float]) -> bool:
    """Whether the lengths of Newton's corrections fail the monotonicity test of Deuflhard (2004).

    In a slender body, long corrections of the bending alternate with short ones of the stretch.
    So each is compared with the two before it.
    """
    if len(corrections) < 3:
        return False
    share = _FAST if len(corrections) >= _HASTY_ITERATIONS else 1.0
    return corrections[-1] > share * max(corrections[-3:-1])
