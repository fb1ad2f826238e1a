"""Parts on tetrahedra that are hard for iterative solvers, each with a load in a few steps."""

import cases
import meshes
import numpy as np
import ufl

import fenics_visco as fv


def coil_spring(path, fineness=1, **options):
    """Three turns of a round wire, whose length is 190 times its diameter."""
    with meshes.model(
        path, MeshSizeMax=0.6 / fineness, ElementOrder=2, SecondOrderLinear=1
    ) as gmsh:
        angles = np.linspace(0, 6 * np.pi, 73)
        shapes = gmsh.model.occ
        points = [shapes.addPoint(10 * np.cos(a), 10 * np.sin(a), 0.6 * a) for a in angles]
        wire = shapes.addWire([shapes.addSpline(points)])
        section = [(2, shapes.addDisk(10, 0, 0, 0.5, 0.5, zAxis=(0, 10, 0.6)))]
        shapes.addPipe(section, wire)
        shapes.remove(section)
        shapes.synchronize()
        for name, z in (("start", 0), ("end", 3.6 * np.pi)):
            ends = meshes.within(gmsh, 2, (9, -0.5, z - 1), (11, 0.5, z + 1))
            gmsh.model.addPhysicalGroup(2, ends, name=name)
        gmsh.model.addPhysicalGroup(3, [1], name="wire")
    squeeze = fv.Displacement("end", lambda X, t: (0, 0, -2 * t))
    space = fv.LagrangeSpace(fv.read_mesh(path))
    return cases.static(space, cases.elastic(), [fv.Fixed("start"), squeeze], **options)


def rings(path, radii, height, size):
    """Concentric tubes named ring0, ring1, …, with the faces inner, outer, bottom and top."""
    with meshes.model(path, MeshSizeMax=size, ElementOrder=2) as gmsh:
        shapes = gmsh.model.occ
        solids = [(3, shapes.addCylinder(0, 0, 0, 0, 0, height, r)) for r in radii]
        shapes.remove(shapes.fragment(solids[:1], solids[1:])[1][0], recursive=True)
        shapes.synchronize()

        def inside(dim, radius, low=0, high=height):
            reach = radius + 0.01
            return set(meshes.within(gmsh, dim, (-reach, -reach, low), (reach, reach, high)))

        ends = {"bottom": inside(2, radii[-1], 0, 0), "top": inside(2, radii[-1], height, height)}
        outer = inside(2, radii[-1]) - inside(2, radii[-2]) - ends["bottom"] - ends["top"]
        for name, faces in (ends | {"inner": inside(2, radii[0]), "outer": outer}).items():
            gmsh.model.addPhysicalGroup(2, sorted(faces), name=name)
        for k in range(len(radii) - 1):
            ring = inside(3, radii[k + 1]) - inside(3, radii[k])
            gmsh.model.addPhysicalGroup(3, sorted(ring), name=f"ring{k}")
    return fv.LagrangeSpace(fv.read_mesh(path))


def bushing(path, fineness=1, **options):
    """Rubber between two steel sleeves, of which the inner is held by the rubber alone."""
    steel = fv.Material(fv.NeoHookean(8e4), volumetric=fv.QuadraticVolumetric(1.6e5))
    materials = {("ring0", "ring2"): steel, "ring1": cases.elastic()}
    load = fv.Traction("inner", lambda X, t: (1.5 * t, 0, 0.2 * t))
    space = rings(path, (8, 10, 20, 22), 20, 5 / fineness)
    return cases.static(space, materials, [fv.Fixed("outer"), load], **options)


def fibre_tube(path, fineness=1, **options):
    """An inflated tube with two helical families of fibres, 1000 times as stiff as the matrix."""
    space = rings(path, (8, 10), 20, 2.5 / fineness)
    X = ufl.SpatialCoordinate(space.mesh)
    hoop = ufl.as_vector([-X[1], X[0], 0]) / ufl.sqrt(X[0] ** 2 + X[1] ** 2)
    fibres = [0.8 * hoop + ufl.as_vector([0, 0, lean]) for lean in (0.6, -0.6)]

    def energy(C):
        return (ufl.tr(C) - 3) / 2 + sum(1000 / 4 * (ufl.dot(f, C * f) - 1) ** 2 for f in fibres)

    conditions = [fv.Fixed("bottom"), fv.Fixed("top", "z"), fv.Pressure("inner", lambda X, t: t)]
    return cases.static(space, fv.Material(energy), conditions, **options)


def mount(path, size, material, shear=6, **options):
    """The benchmark's waisted cylinder: pressed by a fifth until t = 1, and then sheared."""
    with meshes.model(path, MeshSizeMax=size, ElementOrder=2, SecondOrderLinear=1) as gmsh:
        shapes = gmsh.model.occ
        cylinder = shapes.addCylinder(0, 0, 0, 0, 0, 24, 20)
        shapes.cut([(3, cylinder)], [(3, shapes.addTorus(0, 0, 12, 39, 24))])
        shapes.synchronize()
    path_of_top = fv.PiecewiseLinear([0, 1, 2], [(0, 0, 0), (0, 0, -4.8), (shear, 0, -4.8)])
    conditions = [fv.Fixed(cases.plane("z", 0)), fv.Displacement(cases.plane("z", 24), path_of_top)]
    return cases.static(fv.LagrangeSpace(fv.read_mesh(path)), material, conditions, **options)
