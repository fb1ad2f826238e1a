from mpi4py import MPI

import cases
import meshes
import numpy as np
import pytest
from dolfinx import fem, io
from dolfinx.mesh import create_unit_cube, entities_to_geometry, meshtags

import fenics_visco as fv

FORMATS = [{"MshFileVersion": v, "Binary": b} for v in (2.2, 4.1) for b in (0, 1)]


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
    ],
    ids=str,
)
def test_other_ways_to_save(options, tmp_path):
    check_two_cubes(meshes.two_cubes(tmp_path / "a.msh", **options))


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
        (["2 2 1 1 1 2 3"], "no three-dimensional cells. Extrude a 2D mesh"),
        (["6 2 1 1 1 2 3 4 5 6"], "prisms with 6 nodes, which are unsupported"),
        (
            [TETRAHEDRON, "5 0 1 2 7 3 4 5 8 6"],
            "mixed cells, hexahedra with 8 nodes and tetrahedra",
        ),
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
            fv.Problem(space, cases.soft(), [fv.Fixed(name)])
    path = by_hand(tmp_path / "b.msh", TETRAHEDRON, "2 2 9 1 4 5 6", names='2 9 "lid"')
    with pytest.raises(ValueError, match="'lid' has no facets"):
        fv.LagrangeSpace(fv.read_mesh(path)).facets("lid")
    with pytest.warns(UserWarning, match="1 of the 2 elements of surface 9 are no face"):
        fv.read_mesh(by_hand(tmp_path / "c.msh", TETRAHEDRON, "2 2 9 1 4 5 6", "2 2 9 1 1 2 3"))
