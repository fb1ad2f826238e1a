"""When a factorisation or a preconditioner has stopped paying for itself."""


class Reuse:
    """Renew when solves take more iterations than their average, the renewal's cost included.

    The rule counts iterations and never seconds, so that a run can be repeated to the last digit.

    Args:
        cost: The cost of a renewal, in iterations.
    """

    def __init__(self, cost: float) -> None:
        self._cost = cost
        self._spent, self._solves, self._recent = 0.0, 0, 0.0
        self.due = True

    def expire(self) -> None:
        """Make a renewal due."""
        self.due = True

    def renewed(self) -> None:
        """Note a renewal."""
        self._spent, self._solves, self.due = self._cost, 0, False

    def solved(self, iterations: int) -> None:
        """Note a finished solve."""
        self._spent += iterations
        self._solves += 1
        # Smoothed, as one poor first guess says nothing about the factors.
        self._recent += (iterations - self._recent) / min(self._solves, 3)
        # A solve that has needed no iteration has not renewed what was due.
        self.due = self.due or self._recent > self._spent / self._solves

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
