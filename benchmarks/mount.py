"""A rubber mount on tetrahedra, as every code in this folder meshes, loads and reports it."""

import argparse
import json
import tempfile
from pathlib import Path

from beam import peak_memory

MU, KAPPA, HEIGHT = 1.0, 2000.0, 24.0
DT, STEPS = 0.1, 20
#: The top goes down, and then sideways.
TIMES, MOTION = (0, 1, 2), ((0, 0, 0), (0, 0, -4.8), (6, 0, -4.8))


def parser(description: str | None) -> argparse.ArgumentParser:
    """The flags that all codes take."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--size", type=float, default=2.5, help="the largest size of a cell")
    parser.add_argument("--steps", type=int, default=STEPS)
    return parser


def mesh_file(size: float) -> Path:
    """A Gmsh file of ten-node tetrahedra with straight edges, made unless it is there already."""
    path = Path(tempfile.gettempdir()) / f"fenics_visco_mount_{size:g}.msh"
    if path.exists():
        return path
    import gmsh

    gmsh.initialize()
    gmsh.option.setNumber("General.Terminal", 0)
    shapes = gmsh.model.occ
    cylinder = shapes.addCylinder(0, 0, 0, 0, 0, HEIGHT, 20)
    shapes.cut([(3, cylinder)], [(3, shapes.addTorus(0, 0, HEIGHT / 2, 39, 24))])
    shapes.synchronize()
    for name, z in (("base", 0), ("top", HEIGHT)):
        faces = gmsh.model.getEntitiesInBoundingBox(-99, -99, z - 0.1, 99, 99, z + 0.1, 2)
        gmsh.model.addPhysicalGroup(2, [tag for _, tag in faces], name=name)
    gmsh.model.addPhysicalGroup(3, [tag for _, tag in gmsh.model.getEntities(3)], name="rubber")
    options = {
        "MeshSizeMax": size,
        "ElementOrder": 2,
        "SecondOrderLinear": 1,
        "MshFileVersion": 2.2,
        "Algorithm3D": 1,  # Delaunay, which Gmsh 4 and 5 both have
    }
    for name, value in options.items():
        gmsh.option.setNumber(f"Mesh.{name}", value)
    gmsh.model.mesh.generate(3)
    gmsh.write(str(partial := path.with_suffix(".partial.msh")))
    gmsh.finalize()
    return partial.replace(path)


def report(seconds: float, force: list[float], **more: object) -> None:
    """Print one line of JSON for compare_mount.py."""
    print(json.dumps({"seconds": seconds, "force": force, "memory": peak_memory()} | more))
