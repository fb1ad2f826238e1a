import tracemalloc

from mpi4py import MPI

import cases
import meshes
import numpy as np
import pytest
from dolfinx import fem, io
from dolfinx.mesh import create_unit_cube, entities_to_geometry, meshtags

import fenics_visco as fv

FORMATS = [{"MshFileVersion": v, "Binary": b} for v in (2.2, 4.1, 4.2) for b in (0, 1)]


def area(space, where):
    """From the facets' vertices, as some lie inside."""
    mesh = space.mesh
    x = mesh.geometry.x[entities_to_geometry(mesh, 2, space.facets(where))[:, :3]]
    doubled = np.linalg.norm(np.cross(x[:, 1] - x[:, 0], x[:, 2] - x[:, 0]), axis=1).sum()
    return doubled / 2 if mesh.basix_cell().name == "tetrahedron" else doubled


def volume(space, where=None):
    return fem.assemble_scalar(fem.form(fem.Constant(space.mesh, 1.0) * space.dx(where)))


def check_two_cubes(path):
    space = fv.LagrangeSpace(fv.read_mesh(path))
    areas = {"left": 1, 1: 1, "right end": 1, "Böden": 2, 4: 1, "middle": 1, (3, 4, 6): 4}
    assert {name: area(space, name) for name in areas} == pytest.approx(areas)
    volumes = {"soft": 1, 2: 1, "all": 2, None: 2}
    assert {name: volume(space, name) for name in volumes} == pytest.approx(volumes)


@pytest.mark.parametrize("file_format", FORMATS, ids=str)
@pytest.mark.parametrize("hexahedra", [False, True])
@pytest.mark.parametrize("order", [1, 2])
def test_groups_in_every_format(file_format, hexahedra, order, tmp_path):
    path = tmp_path / "a.msh"
    check_two_cubes(meshes.two_cubes(path, hexahedra=hexahedra, ElementOrder=order, **file_format))


@pytest.mark.parametrize(
    "options",
    [
        {"hexahedra": True, "ElementOrder": 2, "SecondOrderIncomplete": 1},
        {"SaveAll": 1},
        {"SaveParametric": 1},
        {"SaveParametric": 1, "Binary": 1},
        {"FirstNodeTag": 1000, "FirstElementTag": 77},
        {"partitions": 3},
        {"partitions": 3, "Binary": 1, "PartitionCreateGhostCells": 1},
        {"partitions": 3, "MshFileVersion": 2.2},
        {"partitions": 3, "MshFileVersion": 4.1},
    ],
    ids=str,
)
def test_other_ways_to_save(options, tmp_path):
    check_two_cubes(meshes.two_cubes(tmp_path / "a.msh", **options))


@pytest.mark.parametrize("binary", [0, 1])
def test_embedded_points_and_lines(binary, tmp_path):
    with meshes.model(tmp_path / "a.msh", MshFileVersion=4.2, Binary=binary) as gmsh:
        occ = gmsh.model.occ
        box = occ.addBox(0, 0, 0, 1, 1, 2)
        point, *ends = (occ.addPoint(0.5, 0.5, z) for z in (0.5, 1, 1.5))
        line = occ.addLine(*ends)
        occ.synchronize()
        gmsh.model.mesh.embed(0, [point], 3, box)
        gmsh.model.mesh.embed(1, [line], 3, box)
        gmsh.model.addPhysicalGroup(3, [box], name="box")
    assert volume(fv.LagrangeSpace(fv.read_mesh(tmp_path / "a.msh")), "box") == pytest.approx(2)


def test_polygons_are_refused(tmp_path):
    with meshes.model(tmp_path / "a.msh", dim=0) as gmsh:
        face = gmsh.model.addDiscreteEntity(2)
        corners = [(0, 0, 0), (1, 0, 0), (1.5, 0.5, 0), (1, 1, 0), (0, 1, 0), (-1, 0, 0)]
        gmsh.model.mesh.addNodes(2, face, range(1, 7), np.ravel(corners))
        gmsh.model.mesh.addElementsByType(face, 2, [1], [6, 1, 5])
        gmsh.model.mesh.addPolygons(face, [2], [1, 2, 3, 4, 5], [5])
    with pytest.raises(ValueError, match="polygons or polyhedra"):
        fv.read_mesh(tmp_path / "a.msh")


@pytest.mark.parametrize("version", [2.2, 4.1])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "latin-1"])
def test_file_from_a_windows_editor(version, encoding, tmp_path):
    path = meshes.two_cubes(tmp_path / "a.msh", MshFileVersion=version)
    text = path.read_text(encoding="utf-8") + "$Comments\nmine\n$EndComments"
    path.write_bytes(text.replace("\n", " \r\n").encode(encoding))
    check_two_cubes(path)


@pytest.mark.parametrize(
    "options",
    [{}, {"SubdivisionAlgorithm": 2, "SecondOrderIncomplete": 1}, {"SubdivisionAlgorithm": 2}],
    ids=str,
)
def test_curved_cells_keep_their_shape(options, tmp_path):
    path = meshes.quarter_tube(tmp_path / "a.msh", 1, 2, 0.5, 0.5, **options)
    assert volume(fv.LagrangeSpace(fv.read_mesh(path))) == pytest.approx(3 * np.pi / 8, rel=1e-4)


@pytest.mark.parametrize("name", ["nutils_mesh3d_p1_v2.msh", "nutils_mesh3d_p2_v4.msh"])
def test_overlapping_groups_of_nutils(name, data):
    space = fv.LagrangeSpace(fv.read_mesh(data / "meshes" / name))
    areas = {"neumann": 2, "dirichlet": 4, "extra": 2, "iface": 1}
    assert {name: area(space, name) for name in areas} == pytest.approx(areas)
    assert [volume(space, "left"), volume(space, "right")] == pytest.approx([1, 1])


def test_no_volume_group_is_one_region(tmp_path):
    space = fv.LagrangeSpace(
        fv.read_mesh(meshes.two_cubes(tmp_path / "a.msh", volumes=False, SaveAll=1))
    )
    problem = cases.static(space, cases.soft(), [fv.Fixed("left"), fv.Traction(2, (0.01, 0, 0))])
    assert fv.reaction(problem, "left") == pytest.approx([-0.01, 0, 0], abs=1e-10)


def test_xdmf_with_tags(tmp_path):
    mesh = create_unit_cube(MPI.COMM_WORLD, 2, 1, 1)
    plain = fv.LagrangeSpace(mesh)
    ends, half = plain.facets(lambda x: np.isclose(x[0], 0)), plain.cells(lambda x: x[0] < 0.5)
    with io.XDMFFile(mesh.comm, tmp_path / "a.xdmf", "w") as file:
        file.write_mesh(mesh)
        for dim, entities in ((2, ends), (3, half)):
            tags = meshtags(mesh, dim, entities, 5)
            tags.name = f"tags{dim}"
            file.write_meshtags(tags, mesh.geometry)
    with io.XDMFFile(mesh.comm, tmp_path / "a.xdmf", "r") as file:
        mesh = file.read_mesh()
        mesh.topology.create_connectivity(2, 3)
        facet_tags, cell_tags = (file.read_meshtags(mesh, f"tags{dim}") for dim in (2, 3))
    space = fv.LagrangeSpace(mesh, facet_tags=facet_tags, cell_tags=cell_tags)
    assert [area(space, 5), volume(space, 5)] == pytest.approx([1, 0.5])
    with pytest.raises(ValueError, match="read XDMF with"):
        fv.read_mesh(tmp_path / "a.xdmf")


@pytest.mark.long(sample=1)
@pytest.mark.parametrize("file_format", FORMATS, ids=str)
def test_truncated_or_damaged_file(file_format, tmp_path):
    path = meshes.two_cubes(tmp_path / "a.msh", **file_format)
    whole, rng = path.read_bytes(), np.random.default_rng(0)
    sections = [whole.index(name) for name in (b"$Nodes", b"$Elements", b"$EndElements")]
    for cut in [14, *sections, *rng.integers(25, len(whole) - 2, 40)]:
        path.write_bytes(whole[:cut])
        with pytest.raises(ValueError, match=r"a\.msh.*truncated"):
            fv.read_mesh(path)
    for cut in rng.integers(sections[0] + 10, sections[2] - 70, 40):
        path.write_bytes(whole[:cut] + whole[cut + 61 :])
        with pytest.raises(ValueError, match=r"cannot use .*a\.msh"):
            fv.read_mesh(path)


def by_hand(path, *elements, names=""):
    nodes = [(0, 0, 0), (1, 0, 0), (0, 1, 0), (0, 0, 1), (1, 0, 1), (0, 1, 1), (1, 1, 0), (1, 1, 1)]
    lines = [f"{i + 1} {x} {y} {z}" for i, (x, y, z) in enumerate(nodes)]
    rows = [f"{i + 11} {row}" for i, row in enumerate(elements)]
    path.write_text(
        f"$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$PhysicalNames\n1\n{names}\n$EndPhysicalNames\n"
        + "\n".join(
            ["$Nodes", "8", *lines, "$EndNodes", "$Elements", str(len(rows)), *rows, "$EndElements"]
        )
    )
    return path


TETRAHEDRON = "4 2 1 1 1 2 3 4"


@pytest.mark.parametrize(
    ("elements", "words"),
    [
        (["2 2 1 1 1 2 4"], "no three-dimensional cells, and a 2D mesh must lie in z = 0"),
        (["1 2 1 1 1 2"], "no cells of two or three dimensions"),
        (["21 2 1 1 1 2 3 1 2 3 1 2 3 1"], "triangles with 10 nodes, which are unsupported"),
        ([TETRAHEDRON, "4 2 1 2 2 1 3 8"], "1 of its 2 cells are inverted"),
        (["6 2 1 1 1 2 3 1 2 3"], "collapsed until it is flat"),
        (
            [TETRAHEDRON, "4 2 1 1 3 2 4 8"],
            r"1 of its 2 cells are inverted or flat, such as element 12 at",
        ),
        (["4 2 1 1 1 2 3 7"], "inverted or flat"),
        (["4 2 1 1 1 2 3 9"], "node 9, which"),
        (["777 0 1"], "type 777"),
    ],
)
def test_unusable_cells_are_named(elements, words, tmp_path):
    with pytest.raises(ValueError, match=words):
        fv.read_mesh(by_hand(tmp_path / "a.msh", *elements))


def test_other_files_are_named(tmp_path):
    with pytest.raises(FileNotFoundError):
        fv.read_mesh(tmp_path / "a.msh")
    with pytest.raises(ValueError, match="MSH version 4"):
        fv.read_mesh(meshes.two_cubes(tmp_path / "a.msh", MshFileVersion=4.0))
    with pytest.raises(ValueError, match="add a Physical Volume"):
        fv.read_mesh(meshes.two_cubes(tmp_path / "a.msh", volumes=False))
    with pytest.raises(ValueError, match="no Gmsh mesh"):
        fv.read_mesh(np.__file__)


def test_parts_without_facets_are_named(tmp_path):
    space = fv.LagrangeSpace(fv.read_mesh(meshes.two_cubes(tmp_path / "a.msh")))
    for name, words in (("corner", "group of points, with no facets"), ("soft", "region of cells")):
        with pytest.raises(ValueError, match=words):
            fv.Problem(space, cases.soft(), [fv.Pressure(name, 1)])
    path = by_hand(tmp_path / "b.msh", TETRAHEDRON, "2 2 9 1 4 5 6", names='2 9 "lid"')
    with pytest.raises(ValueError, match="'lid' has no facets"):
        fv.LagrangeSpace(fv.read_mesh(path)).facets("lid")
    with pytest.warns(UserWarning, match="1 of the 2 elements of surface 9 are no face"):
        fv.read_mesh(by_hand(tmp_path / "c.msh", TETRAHEDRON, "2 2 9 1 4 5 6", "2 2 9 1 1 2 3"))


def test_left_handed_meshes(tmp_path):
    """All cells, as from Netgen, or those of one entity, as in a half that was mirrored."""
    for first, second in (("1 2 1 3 4", "1 3 2 4 8"), ("1 1 2 3 4", "2 3 2 4 8")):
        path = by_hand(tmp_path / "a.msh", f"4 2 1 {first}", f"4 2 1 {second}")
        space = fv.LagrangeSpace(fv.read_mesh(path))
        assert volume(space) == pytest.approx(1 / 6 + 1 / 3)
        floor = cases.plane("z", 0)
        problem = cases.static(
            space, cases.elastic(2), [fv.Fixed(floor), fv.BodyForce((0, 0, -1e-3))]
        )
        assert fv.reaction(problem, floor) == pytest.approx([0, 0, 1e-3], abs=1e-11)


@pytest.mark.parametrize("version", [2.2, 4.1])
def test_one_file_of_a_partitioned_mesh(version, tmp_path):
    options = {"partitions": 3, "PartitionSplitMeshFiles": 1, "MshFileVersion": version}
    meshes.two_cubes(tmp_path / "a.msh", **options)
    with pytest.warns(UserWarning, match="in only 1 of the mesh's.* partitions"):
        fv.read_mesh(tmp_path / "a_2.msh")


def test_groups_that_saving_all_has_emptied(tmp_path):
    with pytest.warns(UserWarning, match="groups are empty, as Mesh.SaveAll"):
        fv.read_mesh(meshes.two_cubes(tmp_path / "a.msh", SaveAll=1, MshFileVersion=2.2))


def test_square_against_triangles_is_refused_if_the_diagonals_cross(tmp_path):
    path = by_hand(tmp_path / "a.msh", "7 0 1 2 7 3 8", "4 0 1 3 2 9", "4 0 2 3 7 9")
    path.write_text(path.read_text().replace("$Nodes\n8", "$Nodes\n9\n9 0.5 0.5 -1"))
    with pytest.raises(ValueError, match=r"at \(0.5, 0.5, 0\) a square face lies against"):
        fv.read_mesh(path)


@pytest.mark.parametrize("file_format", FORMATS, ids=str)
def test_huge_counts_allocate_nothing(file_format, tmp_path):
    path = meshes.two_cubes(tmp_path / "a.msh", **file_format)
    whole = path.read_bytes()
    for section in (b"$Nodes\n", b"$Elements\n"):
        at = whole.index(section) + len(section)
        if file_format["Binary"] and file_format["MshFileVersion"] > 4:
            path.write_bytes(whole[:at] + (10**14).to_bytes(8, "little") + whole[at + 8 :])
        else:
            path.write_bytes(whole[:at] + b"9999999999999" + whole[at:])
        tracemalloc.start()
        with pytest.raises(ValueError, match="damaged or truncated"):
            fv.read_mesh(path)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert peak < 1e7


@pytest.mark.parametrize("name", ["a.msh", "a.inp"])
def test_file_above_the_limit_is_refused_unread(name, tmp_path):
    with (tmp_path / name).open("wb") as file:
        file.truncate(2_000_000_001)
    tracemalloc.start()
    with pytest.raises(ValueError, match="larger than the limit of 2 GB"):
        fv.read_mesh(tmp_path / name)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1e7
