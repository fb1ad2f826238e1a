"""A picture of the deformed body."""

import re
from collections.abc import Callable, Sequence
from functools import partial
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

import basix
import numpy as np
from dolfinx import fem

from fenics_visco.arguments import Array, finite_array, finite_number
from fenics_visco.model.state import DISPLACEMENT
from fenics_visco.problem import Problem
from fenics_visco.ranks import from_all, largest, on_every_rank, ranks_of, total
from fenics_visco.results import recovery
from fenics_visco.results.obstacle_picture import obstacle_mesh, present_obstacles
from fenics_visco.results.oscillation import Oscillation, preload_of
from fenics_visco.results.surface import Surface

if TYPE_CHECKING:
    import pyvista

_OBLIQUE = 1.0, -1.4, 0.7


def save_picture(
    problem: Problem | Oscillation,
    path: str | PathLike[str],
    field: str | fem.Function = "von_mises_stress",
    *,
    component: str | None = None,
    scale: float = 1.0,
    view: tuple[float, float, float] = _OBLIQUE,
    label: str | None = None,
    size: tuple[int, int] = (900, 900),
    revolve: float = 0.0,
) -> None:
    """Draw the deformed body with its cell edges and any obstacles, with PyVista. Collective.

    Args:
        problem: The problem, at its present time. An oscillation, such as a mode, is drawn at its
            widest swing, which is made a tenth of the body's size; complex fields show magnitudes.
        path: A .png or .jpg file.
        field: What colours the body: "displacement", "velocity", "pressure", a name that `recover`
            knows, or a Lagrange function on the problem's mesh.
        component: Such as "x" of a vector or "xy" of a tensor. By default the norm.
        scale: A factor on the displacement, or on that swing.
        view: The direction from the body to the eye. z points up, or y in two dimensions, where
            a section is seen face on by default.
        label: The title of the colour bar. By default the field's name.
        size: Width and height in pixels.
        revolve: The angle in degrees by which an axisymmetric section is swept around its axis: 360
            for the whole body, or 270 to look into it. Components stay those on the section.
    """
    function = field if isinstance(field, fem.Function) else recovery.field(problem, field)
    mesh, shape = problem.space.mesh, function.ufl_shape
    element = function.ufl_element()
    if function.function_space.mesh is not mesh or element.element_family != basix.ElementFamily.P:
        raise ValueError("field must be a name, or a Lagrange function on space.mesh")
    if component is not None and not re.fullmatch("[xyz]" * len(shape), str(component)):
        raise ValueError(f"component must be {len(shape)} letters out of 'xyz', not {component!r}")
    if not 0 <= finite_number("revolve", revolve) <= 360:
        raise ValueError(f"revolve must be an angle from 0 to 360 degrees, not {revolve}")
    if revolve and not problem.space.kinematics.has_axis:
        raise ValueError("revolve needs a space with kind='axisymmetric'")
    flat = problem.space.dimension == 2
    if flat and view is _OBLIQUE:
        view = (1.0, 0.6, 1.2) if revolve else (0.0, 0.0, 1.0)
    direction = finite_array("view", view, (3,))

    surface = Surface(problem.space, revolve)
    preload, scale = preload_of(problem), finite_number("scale", scale)
    if isinstance(problem, Oscillation):
        x, scale = surface.deformed(_widest_swing(problem, scale), 1.0), 1.0
    else:
        x = surface.deformed(problem.displacement, scale)
    values = surface.sample(function)
    if component:
        values = values[..., np.ravel_multi_index(tuple("xyz".index(c) for c in component), shape)]
    else:
        values = np.linalg.norm(values, axis=-1) if shape else values[..., 0]
    values = np.abs(values) if np.iscomplexobj(values) else values
    parts = ranks_of(mesh).gather((x, values))
    with on_every_rank(ranks_of(mesh)):
        if parts:
            x, values = (np.concatenate(part) for part in zip(*parts, strict=True))
            title = label or f"{function.name} {component or ''}".replace("_", " ").strip()
            kind = {"flat": flat, "has_axis": problem.space.kinematics.has_axis}
            shapes = [
                partial(obstacle_mesh, gaps, x.reshape(-1, 3), revolve=revolve, **kind)
                for gaps in present_obstacles(preload.view, preload.state, scale)
            ]
            up = np.eye(3)[1 if flat else 2]
            _draw(x, values, shapes, Path(path), title, (direction, up), size)


def _widest_swing(oscillation: Oscillation, scale: float) -> fem.Function:
    """The preloaded displacement, plus the magnified oscillation where that is largest."""
    comm, amplitudes = oscillation.space.comm, oscillation.displacement.x.array
    own = oscillation.values[DISPLACEMENT]
    swing = (amplitudes * np.exp(-0.5j * np.angle(total(comm, (own * own).sum())))).real
    x = oscillation.space.mesh.geometry.x
    bounds = np.array(
        from_all(comm, [x.min(axis=0, initial=np.inf), x.max(axis=0, initial=-np.inf)])
    )
    size = (bounds[:, 1].max(axis=0) - bounds[:, 0].min(axis=0)).max()
    displacement = oscillation.preload.displacement()
    displacement.x.array[:] += scale * size / 10 / (largest(comm, swing) or 1) * swing
    return displacement


def _draw(
    x: Array,
    values: Array,
    obstacles: Sequence[Callable[[], "pyvista.DataSet"]],
    path: Path,
    title: str,
    view: tuple[Array, Array],
    size: tuple[int, int],
) -> None:
    try:
        import pyvista
    except ImportError:
        raise ImportError("pictures need PyVista: pip install pyvista") from None
    grid = np.arange(values.size).reshape(values.shape)
    quads = np.stack([grid[:, :-1, :-1], grid[:, 1:, :-1], grid[:, 1:, 1:], grid[:, :-1, 1:]], -1)
    body = pyvista.PolyData.from_regular_faces(x.reshape(-1, 3), quads.reshape(-1, 4))
    rims = np.concatenate([grid[:, 0], grid[:, -1], grid[:, :, 0], grid[:, :, -1]])
    edges = pyvista.PolyData(body.points, lines=np.insert(rims, 0, rims.shape[1], axis=1).ravel())

    low, high = values.min(), values.max()
    signed = min(-low, high) > 0.05 * max(-low, high)
    # With no display VTK warns before it finds another way to draw.
    verbosity = pyvista.vtk_verbosity()
    pyvista.vtk_verbosity("error")
    plotter = pyvista.Plotter(off_screen=True, window_size=list(size))
    try:
        plotter.add_mesh(
            body,
            scalars=values.ravel(),
            cmap="coolwarm" if signed else "viridis",
            clim=np.array([-1, 1]) * max(-low, high) if signed else (low, high),
            smooth_shading=True,
            ambient=0.4,
            diffuse=0.6,
            scalar_bar_args={
                "title": title + "\n",
                "fmt": "%.3g",
                "n_labels": 3,
                "position_x": 0.3,
                "position_y": 0.02,
                "width": 0.55,
                "title_font_size": 20,
                "label_font_size": 18,
            },
        )
        plotter.add_mesh(
            edges, color="#404040" if signed else "#c0c0c0", line_width=2.5, lighting=False
        )
        shapes = [shape for make in obstacles if (shape := make()).n_points]
        for shape in shapes:
            plotter.add_mesh(shape, color="#8a9099", opacity=0.4, ambient=0.4, diffuse=0.6)
        plotter.add_axes()
        plotter.enable_parallel_projection()
        _aim(plotter.camera, np.vstack([own.points for own in (body, *shapes)]), *view, size)
        plotter.reset_camera_clipping_range()
        plotter.enable_anti_aliasing("ssaa")
        path.parent.mkdir(parents=True, exist_ok=True)
        plotter.screenshot(path)
    finally:
        plotter.close()
        pyvista.vtk_verbosity(verbosity)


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
