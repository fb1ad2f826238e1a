"""When a factorisation of the tangent has stopped paying for itself."""

import math


class Reuse:
    """Renew the factors when a solve takes more iterations than the average, their cost included.

    The rule counts iterations and never seconds, so that a run can be repeated to the last digit.

    Args:
        unknowns: The size of the matrix.
    """

    def __init__(self, unknowns: int) -> None:
        # Assembling and factorising, in iterations. Fitted to beams of 400 to 30,000 unknowns.
        self._cost = 10 + math.sqrt(unknowns) / 2.5
        self._spent, self._solves = 0.0, 0
        self.due = True

    def renewed(self) -> None:
        """Note that there are new factors."""
        self._spent, self._solves, self.due = self._cost, 0, False

    def solved(self, iterations: int) -> None:
        """Note a finished solve."""
        self._spent += iterations
        self._solves += 1
        self.due = iterations > self._spent / self._solves

    def too_slow(self, norms: list[float], tolerance: float, iterations_left: int) -> bool:
        """Whether new factors would finish a solve sooner than the present ones.

        Args:
            norms: The residual before and after each iteration with these factors in this solve.
            tolerance: The residual to reach.
            iterations_left: How many more iterations are allowed.
        """
        if len(norms) < 2:
            return False
        # Over two iterations if possible, as velocity and pressure errors feed each other in turn.
        span = min(len(norms) - 1, 2)
        rate = (norms[-1] / norms[-1 - span]) ** (1 / span)
        affordable = min(self._cost, iterations_left - 5)
        return rate > 0.7 or affordable < 1 or norms[-1] * rate**affordable > tolerance
