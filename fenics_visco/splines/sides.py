"""The sides of patches, and how two of them meet."""

from dataclasses import dataclass
from functools import cached_property
from itertools import islice, product

import numpy as np

from fenics_visco.arguments import Array
from fenics_visco.splines.patch import SIDES, Patch

# Symmetric about 1/2, so that a flipped side is sampled at the same places.
_SAMPLES = (1 + np.polynomial.legendre.leggauss(8)[0]) / 2


@dataclass(frozen=True)
class Side:
    """Side number `side` of `patch`, which is number `index` in its body."""

    patch: Patch
    index: int
    side: int

    def __str__(self) -> str:
        own = SIDES[self.side]
        name = next((k for k, sides in self.patch.faces.items() if own in sides), own)
        return f"face {name!r} of patch {self.index}"

    @property
    def directions(self) -> list[int]:
        """The parametric directions that run along the side: two, or one on a surface."""
        return [d for d in range(len(self.patch.degrees)) if d != self.side // 2]

    def of(self, grid: np.ndarray) -> np.ndarray:
        """The layer of an array over the patch that lies on this side."""
        return np.take(grid, -(self.side % 2), axis=self.side // 2)

    def evaluate(self, st: Array) -> Array:
        """The points at the coordinates st in the unit square or interval."""
        unit = np.insert(st, self.side // 2, self.side % 2, axis=-1)
        lower, upper = (np.array([t[end] for t in self.patch.knots]) for end in (0, -1))
        return self.patch.evaluate(lower + unit * (upper - lower))

    @cached_property
    def samples(self) -> Array:
        """A grid of points inside the side."""
        return self.evaluate(self._grid(_SAMPLES))

    @property
    def centre(self) -> Array:
        """The point in the middle of the side."""
        return self.evaluate(np.full(len(self.directions), 0.5))

    def collapsed_axes(self, tolerance: float) -> list[int]:
        """The side's axes along which it has no length."""
        net = self.of(self.patch.control_points)
        return [axis for axis in range(net.ndim - 1) if np.ptp(net, axis=axis).max() <= tolerance]

    def distance(self, points: Array) -> Array:
        """How far each point is from the side, by Gauss-Newton from the nearest of a fine grid."""
        axes = np.eye(len(self.directions))
        seeds = self._grid(np.linspace(0.01, 0.99, 25)).reshape(-1, len(axes))
        st = seeds[np.linalg.norm(self.evaluate(seeds) - points[:, None], axis=2).argmin(axis=1)]
        for _ in range(8):
            x, h = self.evaluate(st), np.where(st < 0.5, 1e-7, -1e-7)
            slopes = [(self.evaluate(st + h * e) - x) / (h @ e)[:, None] for e in axes]
            step = np.linalg.pinv(np.stack(slopes, axis=-1)) @ (points - x)[..., None]
            st = np.clip(st + step[..., 0], 0, 1)
        return np.linalg.norm(self.evaluate(st) - points, axis=1)

    def _grid(self, line: Array) -> Array:
        return np.stack(np.meshgrid(*[line] * len(self.directions), indexing="ij"), axis=-1)


@dataclass(frozen=True)
class Joint:
    """Two sides that are one surface, once the second is transposed and flipped as given."""

    first: Side
    second: Side
    transposed: bool
    flips: tuple[int, ...]

    def align(self, layer: np.ndarray) -> np.ndarray:
        """An array over the second side, turned to run as the first does."""
        return np.flip(layer.swapaxes(0, 1) if self.transposed else layer, self.flips)


def find_joint(first: Side, second: Side, tolerance: float) -> Joint | None:
    """The joint between two sides that coincide point for point, if they do."""
    ways = product((False, True), ((), (0,), (1,), (0, 1)))
    for transposed, flips in islice(ways, 8 if len(first.directions) == 2 else 2):
        joint = Joint(first, second, transposed, flips)
        if np.abs(first.samples - joint.align(second.samples)).max() <= tolerance:
            return joint
    return None


def find_contact(first: Side, second: Side, tolerance: float) -> Array | None:
    """A point at which two sides touch over an area or span the same frame, if there is one."""
    nets = [side.of(side.patch.control_points) for side in (first, second)]
    lower, upper = ([f(net.reshape(-1, 3), axis=0) for net in nets] for f in (np.min, np.max))
    if (np.maximum(*lower) > np.minimum(*upper) + tolerance).any():
        return None
    for side, other in ((first, second), (second, first)):
        points = side.samples.reshape(-1, 3)
        touching = other.distance(points) <= tolerance
        if touching.any():
            return points[touching][touching.sum() // 2]
    a, b = (net[np.ix_(*[[0, -1]] * (net.ndim - 1))].reshape(-1, 3) for net in nets)
    same_corner = np.linalg.norm(a[:, None] - b, axis=2) <= tolerance
    all_shared = (same_corner.sum(axis=0) == 1).all() and (same_corner.sum(axis=1) == 1).all()
    gap = second.distance(first.centre[None])[0]
    # A wide gap between such sides is a hole, as between two halves of a ring.
    return first.centre if all_shared and gap < 0.1 * np.ptp(a, axis=0).max() else None
