"""Mesh files, written by Gmsh itself."""

from contextlib import contextmanager

import pytest


def need_gmsh():
    try:
        import gmsh
    except (ImportError, OSError) as error:
        pytest.skip(f"needs Gmsh: {error}")
    return gmsh


@contextmanager
def model(path, *, dim=3, **options):
    """Yields Gmsh to build a model in, then meshes and saves that."""
    gmsh = need_gmsh()
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    try:
        gmsh.option.setNumber("General.Terminal", 0)
        options = {"Algorithm3D": 1} | options  # Delaunay, on whose meshes the references are
        partitions = options.pop("partitions", 0)
        for name, value in options.items():
            gmsh.option.setNumber(f"Mesh.{name}", value)
        yield gmsh
        gmsh.model.mesh.generate(dim)
        if partitions:
            gmsh.model.mesh.partition(partitions)
        gmsh.write(str(path))
    finally:
        gmsh.finalize()


def within(gmsh, dim, lower, upper):
    box = [*(x - 1e-4 for x in lower), *(x + 1e-4 for x in upper)]
    return [tag for _, tag in gmsh.model.getEntitiesInBoundingBox(*box, dim)]


def two_cubes(path, *, hexahedra=False, joined=True, volumes=True, **options):
    """[0, 2] × [0, 1]², with groups that overlap, lack a name, or lie inside."""
    with model(path, **{"MeshSizeMax": 0.7, "MeshSizeMin": 0.7} | options) as gmsh:
        cubes = [(3, gmsh.model.occ.addBox(x, 0, 0, 1, 1, 1)) for x in (0, 1)]
        if joined:
            gmsh.model.occ.fragment(cubes[:1], cubes[1:])
        gmsh.model.occ.synchronize()
        if hexahedra:
            gmsh.model.mesh.setTransfiniteAutomatic()
        for dim, tag, name, lower, upper in [
            (2, 1, "left", (0, 0, 0), (0, 1, 1)),
            (2, 2, "right end", (2, 0, 0), (2, 1, 1)),
            (2, 3, "Böden", (0, 0, 0), (2, 1, 0)),
            (2, 4, "", (0, 0, 0), (1, 1, 0)),
            (2, 5, "middle", (1, 0, 0), (1, 1, 1)),
            (2, 6, "front", (0, 0, 0), (2, 0, 1)),
            (0, 7, "corner", (0, 0, 0), (0, 0, 0)),
            (3, 1, "soft", (0, 0, 0), (1, 1, 1)),
            (3, 2, "", (1, 0, 0), (2, 1, 1)),
            (3, 3, "all", (0, 0, 0), (2, 1, 1)),
        ]:
            if volumes or dim < 3:
                gmsh.model.addPhysicalGroup(dim, within(gmsh, dim, lower, upper), tag, name)
    return path


def quarter_tube(path, inner, outer, height, size, **options):
    with model(path, **{"ElementOrder": 2, "MeshSizeMax": size} | options) as gmsh:
        occ, quarter = gmsh.model.occ, 1.5707963267948966
        solid, hole = (
            occ.addCylinder(0, 0, 0, 0, 0, height, r, angle=quarter) for r in (outer, inner)
        )
        occ.cut([(3, solid)], [(3, hole)])
        occ.synchronize()
        gmsh.model.addPhysicalGroup(3, [tag for _, tag in gmsh.model.getEntities(3)])
        gmsh.model.addPhysicalGroup(
            2, within(gmsh, 2, (0, 0, 0), (inner, inner, height)), name="inner"
        )
    return path
