"""Seeded random meshes, written in each format and layout, and read back."""

import mesh_samples
import numpy as np
import pytest
from mesh_samples import KINDS

FORMATS = [(1, 0), (2.2, 0), (2.2, 1), (4.1, 0), (4.1, 1), (4.2, 0), (4.2, 1)]


def seeds(kind, many):
    return [np.random.default_rng([k, list(KINDS).index(kind)]) for k in range(8 if many else 1)]


@pytest.mark.release(sample=6)
@pytest.mark.long(sample=1)
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("order", "complete"), [(1, False), (2, False), (2, True)])
def test_files_that_gmsh_writes(kind, order, complete, tmp_path, release):
    for rng in seeds(kind, release):
        with mesh_samples.sample(kind, rng, order, complete=complete) as (gmsh, _, sizes):
            for version, binary in FORMATS:
                gmsh.option.setNumber("Mesh.MshFileVersion", version)
                gmsh.option.setNumber("Mesh.Binary", binary)
                gmsh.write(str(tmp_path / "a.msh"))
                space, notes = mesh_samples.read(tmp_path / "a.msh")
                # Version 1 has no names.
                groups = [("A", "B"), ("Near", "Far")] if version > 1 else [(1, 2), (4, 3)]
                found = mesh_samples.sizes_in(space, *groups).values()
                expected = [sizes[name] for name in ("A", "B", "Near", "Far", "surface")]
                assert list(found) == pytest.approx(expected, rel=1e-10, abs=0), (version, binary)
                assert "are cut into" in notes if KINDS[kind][1] else not notes
            if "pyramids" in kind and order == 2:
                continue  # Gmsh writes none into a deck
            gmsh.option.setNumber("Mesh.SaveGroupsOfNodes", int(rng.integers(2)))
            gmsh.write(str(tmp_path / "a.inp"))
            space, notes = mesh_samples.read(tmp_path / "a.inp")
            assert mesh_samples.sizes_in(space) == pytest.approx(sizes, rel=1e-10, abs=0)
            assert "eft out" not in notes


@pytest.mark.long(sample=2)
@pytest.mark.parametrize("kind", KINDS)
def test_decks_in_any_layout(kind, tmp_path, release):
    for rng in seeds(kind, release):
        with mesh_samples.sample(kind, rng) as linear:
            for order, collapse in [(1, False), (1, True), (2, False), (2, True)] * 2:
                path = mesh_samples.write_deck(
                    tmp_path / "a.inp", linear, rng, order=order, collapse=collapse
                )
                space, notes = mesh_samples.read(path)
                assert mesh_samples.sizes_in(space) == pytest.approx(linear.sizes, rel=1e-10, abs=0)
                assert "eft out" not in notes


@pytest.mark.parametrize("kind", [kind for kind, (_, cut) in KINDS.items() if cut])
@pytest.mark.parametrize("order", [1, 2])
def test_cutting_keeps_warped_and_curved_cells(kind, order, tmp_path):
    """Exactly, unless a curved square face has to become two quadratic triangles."""
    with mesh_samples.sample(kind, np.random.default_rng(0), order) as (gmsh, dim, _):
        numbers, x, _ = gmsh.model.mesh.getNodes()
        x = x.reshape(-1, 3) - x.reshape(-1, 3).mean(axis=0)
        x /= np.ptp(x)
        x[:, :dim] += 0.3 * (np.roll(x[:, :dim], 1, axis=1) * x[:, :dim])
        for number, point in zip(numbers, x, strict=True):
            gmsh.model.mesh.setNode(number, point, [])
        expected = sum(mesh_samples.size(gmsh, *part) for part in gmsh.model.getEntities(dim))
        gmsh.write(str(tmp_path / "a.msh"))
    space, _ = mesh_samples.read(tmp_path / "a.msh")
    exact = order == 1 or dim == 2
    assert mesh_samples.integral(space, space.dx()) == pytest.approx(
        expected, rel=1e-10 if exact else 1e-4
    )
