"""From scenes to images, with PyVista."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from fenics_visco.arguments import Array, finite_array
from fenics_visco.results.scene import Patches, Scene

if TYPE_CHECKING:
    import pyvista

OBLIQUE = 1.0, -1.4, 0.7
#: The share of the visible area that may lie beyond either end of the colours.
_BEYOND = 0.01


class _Colours(NamedTuple):
    """The ends of the colour bar, whether it is centred on zero, and what it leaves out."""

    low: float
    high: float
    signed: bool
    note: str


@dataclass(frozen=True)
class Style:
    """The arguments of `save_picture` that say how to draw."""

    view: tuple[float, float, float]
    label: str | None
    size: tuple[int, int]
    limits: tuple[float, float] | None
    revolved: bool

    def __post_init__(self) -> None:
        if not finite_array("view", self.view, (3,)).any():
            raise ValueError("view must be a direction, but is zero")
        if self.limits is not None and np.diff(finite_array("limits", self.limits, (2,))) <= 0:
            raise ValueError(f"limits must be a low value and a higher one, not {self.limits!r}")

    def images(self, scenes: Sequence[Scene], captions: Sequence[str]) -> list[np.ndarray]:
        """The pixels of each scene, all with the same colours and the same camera."""
        pyvista = import_pyvista()
        colours, images = self._colours(scenes), list[np.ndarray]()
        points = np.vstack([_seen(own) for own in scenes])
        # With no display VTK warns before it finds another way to draw.
        verbosity = pyvista.vtk_verbosity()
        pyvista.vtk_verbosity("error")
        plotter = pyvista.Plotter(off_screen=True, window_size=list(self.size))
        try:
            plotter.add_axes()
            plotter.enable_parallel_projection()
            plotter.enable_anti_aliasing("ssaa")
            for scene, caption in zip(scenes, captions, strict=True):
                self._add(plotter, scene, colours)
                plotter.add_text(caption, font_size=12, name="caption")
                _aim(plotter.camera, points, *self._directions(scene), self.size)
                plotter.reset_camera_clipping_range()
                if images:
                    plotter.render()
                images.append(plotter.screenshot(return_img=True))
        finally:
            plotter.close()
            pyvista.vtk_verbosity(verbosity)
        return images

    def _directions(self, scene: Scene) -> tuple[Array, Array]:
        """The direction to the eye, and the one that points up."""
        view = np.array(self.view, dtype=float)
        if self.view is OBLIQUE and scene.flat:
            view = np.array((1.0, 0.6, 1.2) if self.revolved else (0.0, 0.0, 1.0))
        elif self.view is OBLIQUE and scene.cut is not None:
            normal = scene.cut[1] / np.linalg.norm(scene.cut[1])
            view = normal + (view - (view @ normal) * normal) / 3
        return view, np.eye(3)[1 if scene.flat else 2]

    def _colours(self, scenes: Sequence[Scene]) -> _Colours:
        ranges = np.array([_ranges(scene) for scene in scenes])
        least, low = ranges[:, :2].min(axis=0)
        high, most = ranges[:, 2:].max(axis=0)
        unsigned = scenes[0].unsigned
        if unsigned:  # smoothing can dip below zero
            least, low = max(least, 0), max(low, 0)
        # Clip only an outlier far from the main range, and nothing if the rest is nearly uniform.
        spread = high - low if high - low > 1e-3 * (most - least) else np.inf
        low = low if low - least > 2 * spread else least
        high = high if most - high > 2 * spread else most
        signed = not unsigned and min(-low, high) > 0.05 * max(-low, high)
        if self.limits is not None:
            low, high = self.limits
            signed = not unsigned and low == -high
        elif signed:
            low, high = -max(-low, high), max(-low, high)
        elif high - low < 1e-8 * max(abs(low), abs(high)):  # round-off is no pattern
            low, high = low - 0.01 * abs(low), high + 0.01 * abs(high)
        beyond = [f"min {least:.3g}"] * bool(least < low) + [f"max {most:.3g}"] * bool(most > high)
        return _Colours(low, high, signed, f"  ({', '.join(beyond)})" if beyond else "")

    def _add(self, plotter: "pyvista.Plotter", scene: Scene, colours: _Colours) -> None:
        body, edges = _body(scene)
        plotter.add_mesh(
            body,
            name="body",
            scalars="values",
            cmap="coolwarm" if colours.signed else "viridis",
            clim=colours[:2],
            smooth_shading=True,
            split_sharp_edges=True,
            ambient=0.4,
            diffuse=0.6,
            scalar_bar_args={
                "title": f"{self.label or scene.title}{colours.note}\n",
                "fmt": "%.3g",
                "n_labels": 3,
                "position_x": 0.3,
                "position_y": 0.02,
                "width": 0.55,
                "title_font_size": 20,
                "label_font_size": 18,
            },
        )
        grey = "#404040" if colours.signed else "#c0c0c0"
        plotter.add_mesh(edges, name="edges", color=grey, line_width=2.5, lighting=False)
        for k, shape in enumerate(scene.obstacles):
            plotter.remove_actor(name := f"obstacle {k}")
            if (shape := _clipped(shape, scene)).n_points:
                plotter.add_mesh(
                    shape, name=name, color="#8a9099", opacity=0.4, ambient=0.4, diffuse=0.6
                )


def import_pyvista() -> Any:
    """PyVista, or an error that says how to get it."""
    try:
        import pyvista
    except ImportError:
        raise ImportError("pictures need PyVista: pip install pyvista") from None
    return pyvista


def _body(scene: Scene) -> tuple["pyvista.PolyData", "pyvista.PolyData"]:
    """What is left of the surface, with the face of any cut, and the edges of its cells."""
    pyvista, (x, values) = import_pyvista(), scene.surface
    grid = np.arange(values.size).reshape(values.shape)
    body = pyvista.PolyData.from_regular_faces(x.reshape(-1, 3), _corners(grid).reshape(-1, 4))
    rims = np.concatenate([grid[:, 0], grid[:, -1], grid[:, :, 0], grid[:, :, -1]])
    edges = pyvista.PolyData(body.points, lines=np.insert(rims, 0, rims.shape[1], axis=1).ravel())
    body["values"] = values.ravel()
    if scene.cut is not None and _depth(body, scene.cut) < 1e-6 * body.length:
        raise ValueError("cut leaves nothing of the body; its normal points to the side that goes")
    body, edges = _clipped(body, scene), _clipped(edges, scene)
    if scene.cut is not None and scene.crossed and scene.crossed.values.size:
        body = body.append_polydata(_section(scene.crossed, scene.cut))
    return body, edges


def _depth(body: "pyvista.PolyData", cut: Array) -> float:
    """How far a body reaches into the side of a cut that stays."""
    return float(((cut[0] - body.points) @ cut[1]).max() / np.linalg.norm(cut[1]))


def _section(cells: Patches, cut: Array) -> "pyvista.PolyData":
    pyvista, grid = import_pyvista(), np.arange(cells.values.size).reshape(cells.values.shape)
    bricks = np.concatenate([_corners(grid[:, :-1]), _corners(grid[:, 1:])], axis=-1).reshape(-1, 8)
    solid = pyvista.UnstructuredGrid({pyvista.CellType.HEXAHEDRON: bricks}, cells.x.reshape(-1, 3))
    solid["values"] = cells.values.ravel()
    # A little within what stays, as the plane may lie exactly between cells.
    inward = 1e-6 * solid.length * cut[1] / np.linalg.norm(cut[1])
    return solid.slice(normal=cut[1], origin=cut[0] - inward)


def _corners(grid: np.ndarray) -> np.ndarray:
    """The corners of each square of the last two axes, in turn."""
    low, high = slice(None, -1), slice(1, None)
    pairs = (low, low), (high, low), (high, high), (low, high)
    return np.stack([grid[..., a, b] for a, b in pairs], axis=-1)


def _clipped(mesh: "pyvista.DataSet", scene: Scene) -> Any:
    return (
        mesh
        if scene.cut is None or not mesh.n_points
        else mesh.clip(normal=scene.cut[1], origin=scene.cut[0])
    )


def _seen(scene: Scene) -> Array:
    """Enough points to tell how much room a scene takes."""
    corners = (
        scene.surface.x[:, [0, -1]][:, :, [0, -1]]
        if len(scene.surface.x) > 2000
        else scene.surface.x
    )
    points = np.vstack([corners.reshape(-1, 3), *(own.points for own in scene.obstacles)])
    if scene.cut is None:
        return points
    normal, heights = scene.cut[1], (points - scene.cut[0]) @ scene.cut[1]
    return points - np.outer(np.maximum(heights, 0), normal) / (normal @ normal)


def _ranges(scene: Scene) -> Array:
    """The least visible value, those that nearly all the area lies between, and the largest."""
    body = _body(scene)[0]
    areas = body.compute_cell_sizes(length=False, volume=False)["Area"]
    means, values = body.point_data_to_cell_data()["values"], body["values"]
    if not np.isfinite(values).all():
        raise ValueError(f"{scene.title} is not finite everywhere, and so cannot be drawn")
    order = np.argsort(means)
    shares = np.cumsum(areas[order]) / areas.sum()
    return np.array(
        [values.min(), *np.interp([_BEYOND, 1 - _BEYOND], shares, means[order]), values.max()]
    )


def _aim(
    camera: "pyvista.Camera", points: Array, view: Array, up: Array, size: tuple[int, int]
) -> None:
    """Fit the body into the picture above the colour bar."""
    back = view / np.linalg.norm(view)
    right = np.cross(up if np.cross(up, back).any() else np.roll(up, -1), back)
    right /= np.linalg.norm(right)
    axes = np.array([right, np.cross(back, right), back])
    seen = points @ axes.T
    width, height, depth = np.ptp(seen, axis=0)
    half_height = max(height / 0.8, width / 0.9 * size[1] / size[0]) / 2
    centre = (seen.min(axis=0) + seen.max(axis=0)) / 2 - (0, 0.14 * half_height, 0)
    camera.focal_point = centre @ axes
    camera.position = centre @ axes + 2 * (depth + half_height) * back
    camera.up, camera.parallel_scale = axes[1], half_height
    camera.is_set = True
