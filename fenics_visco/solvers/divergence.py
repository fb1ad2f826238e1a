"""When Newton's method is not worth going on with."""

import math
from collections.abc import Sequence
from typing import NamedTuple

#: A solve in haste gets so many iterations, unless its corrections are falling fast.
_HASTY_ITERATIONS = 6
#: They are falling fast if the last is below this share of the two before it.
_FAST = 0.2


class Effort(NamedTuple):
    """How long a solve goes on, which depends on what its caller can do if it fails.

    Attributes:
        patience: It is given up if so many iterations have not halved the residual.
        is_hasty: Whether each iteration has a new tangent, and any sign of divergence ends it.
        reduction: It ends once the residual has fallen to this share of the first.
        enough: It ends once the residual has fallen to this norm.
    """

    patience: float
    is_hasty: bool = False
    reduction: float = 0.0
    enough: float = 0.0


#: For a step that cannot be cut.
FULL = Effort(math.inf)
#: For one that can.
SPARING = Effort(9)
#: For one that is likely to have no solution.
HASTY = SPARING._replace(is_hasty=True)


def has_stalled(norms: Sequence[float], patience: float) -> bool:
    """Whether so many iterations have not halved the least residual before them.

    The first residual does not count. It may be small only because nothing has touched yet.
    """
    if len(norms) <= patience + 1:
        return False
    earlier, recent = norms[1 : -int(patience)], norms[-int(patience) :]
    return min(recent) > min(earlier) / 2


def is_diverging(corrections: Sequence[float]) -> bool:
    """Whether the lengths of Newton's corrections fail the monotonicity test of Deuflhard (2004).

    In a slender body, long corrections of the bending alternate with short ones of the stretch.
    So each is compared with the two before it.
    """
    if len(corrections) < 3:
        return False
    share = _FAST if len(corrections) >= _HASTY_ITERATIONS else 1.0
    return corrections[-1] > share * max(corrections[-3:-1])
