"""What the results of `modes` and of `stability` have in common."""

from collections.abc import Iterator

from dolfinx import fem

from fenics_visco.results.oscillation import Oscillation


class ModeList:
    """Some modes, each of which stands for the problem in `save_picture` and in other results."""

    def __init__(self, oscillations: list[Oscillation]) -> None:
        self._oscillations = oscillations
        self.shapes: list[fem.Function] = [mode.displacement for mode in oscillations]

    def __len__(self) -> int:
        return len(self._oscillations)

    def __getitem__(self, index: int) -> Oscillation:
        return self._oscillations[index]

    def __iter__(self) -> Iterator[Oscillation]:
        return iter(self._oscillations)
