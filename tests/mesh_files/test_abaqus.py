import re
import time

from mpi4py import MPI

import cases
import numpy as np
import pytest
from mesh_samples import TYPES, integral, read, sizes_in
from scipy.spatial import ConvexHull

import fenics_visco as fv

BRICK = """*Node
1, 0, 0, 0
2, 2, 0, 0
3, 2, 1, 0
4, 0, 1, 0
5, 0, 0, 3
6, 2, 0, 3
7, 2, 1, 3
8, 0, 1, 3
*Element, type=C3D8H, elset=Rubber
7, 1, 2, 3, 4, 5, 6, 7, 8
"""
SETS = "*Nset, nset=Foot, generate\n1, 4\n*Surface, name=Lid\nrubber, S2\n"
TWO_INSTANCES = f"""*Part, name=Block
{BRICK}{SETS}*End Part
*Assembly, name=Assembly
*Instance, name=Moved, part=Block
10., 0., 0.
*End Instance
*Instance, name=Turned, part=Block
0., 5., 0.
1., 0., 0., 1., 0., 2., 90.
*End Instance
*Node
1, 0., 0., 100.
*Nset, nset=RP
1,
*Elset, elset=One, instance=Turned
7,
*Elset, elset=Both
Moved.7, TURNED.RUBBER
*Surface, name=Side
Moved.Rubber, S4
*Surface, name=Skin
One,
*Surface, name=Points, type=NODE
Turned.Foot, 1.
*End Assembly
"""


def deck(folder, text):
    if MPI.COMM_WORLD.rank == 0:
        (folder / "a.inp").write_text(text)
    return folder / "a.inp"


def hulls(path):
    """The size of each element, and of the faces that no two share, from a plain reading."""
    x, cells, instance, count = {}, [], 0, 0
    for head, body in re.findall(r"^\*([^*].*)\n((?:[^*].*\n?)*)", path.read_text(), re.M):
        rows = [line.split(",") for line in re.sub(r",\s*\n", ",", body).splitlines()]
        if head.lower().strip() == "node":
            instance += 1
            x |= {(instance, int(row[0])): [*map(float, row[1:])] for row in rows}
        elif kind := re.match(r"element, type=(C3D|CP.)(\d+)", head, re.I):
            dim = 3 if kind[1] == "C3D" else 2
            count = {(2, 6): 3, (2, 8): 4, (3, 10): 4, (3, 20): 8}.get(
                (dim, int(kind[2])), int(kind[2])
            )
            cells += [[(instance, int(node)) for node in row[1 : 1 + count]] for row in rows]
    faces = [
        frozenset(cell[int(k) - 1] for k in face)
        for cell in cells
        for face in TYPES[dim, len(cell)][2].split()
    ]

    def size(nodes):
        points = np.array([x[node] for node in nodes])
        axes = np.linalg.svd(points - points[0])[2][: dim - isinstance(nodes, frozenset)]
        return ConvexHull(points @ axes.T).volume if len(axes) > 1 else np.ptp(points @ axes.T)

    return [*map(size, cells)], sum(size(face) for face in faces if faces.count(face) == 1)


@pytest.mark.long
def test_decks_from_abaqus_cae(data):
    paths = sorted((data / "abaqus").glob("*.inp"))
    assert len(paths) == 8
    for path in paths:
        (space, _), (volumes, surface) = read(path), hulls(path)
        found = sizes_in(space, [None], [])
        print(path.name, found, np.divide([*found.values()], [sum(volumes), surface]) - 1)
        assert found == pytest.approx({None: sum(volumes), "surface": surface}, rel=1e-7)
    space, volumes = read(path := data / "abaqus" / "generated_set.inp")[0], hulls(path)[0]
    assert integral(space, space.dx("lower")) == pytest.approx(sum(volumes[:8]))


@pytest.mark.long
@pytest.mark.two_ranks
def test_moved_and_turned_instances(folder):
    space, notes = read(deck(folder, TWO_INSTANCES))
    assert not notes
    regions = {"Rubber": 12, "Moved.Rubber": 6, "Turned": 6, "One": 6, "Both": 12}
    boundaries = {"Foot": 4, "Turned.Lid": 2, "Side": 3, "Skin": 22, "Points": 2}
    assert sizes_in(space, regions, boundaries) == pytest.approx(
        regions | boundaries | {"surface": 44}
    )
    # The translation comes first, and the turn is about the z axis through (1, 0, 0).
    for measure, size, centre in (
        (space.dx("Moved"), 6, (11, 0.5, 1.5)),
        (space.dx("Turned"), 6, (-4.5, 0, 1.5)),
        (space.ds("Turned.Lid"), 2, (-4.5, 0, 3)),
        (space.ds("Side"), 3, (12, 0.5, 1.5)),
    ):
        found = [integral(space, measure, x) / size for x in space.position]
        assert found == pytest.approx(centre, abs=1e-12)
    with pytest.raises(ValueError, match=r"'RP' \(that is a group of points"):
        space.facets("RP")
    problem = cases.static(
        space, cases.elastic(), [fv.Fixed("Foot"), fv.Traction("Lid", (0, 0, 0.01))]
    )
    assert fv.reaction(problem, "Turned.Foot") == pytest.approx([0, 0, -0.02], abs=1e-10)


def test_what_is_left_out_is_named(tmp_path):
    rest = """*Element, type=S4R, elset=Film
20, 5, 6, 7, 8
*Element, type=CONN3D2
21, 1, 7
*Element, type=COH3D8
22, 1, 2, 3, 4,
5, 6, 7, 8
*Element, type=CPS3
23, 1, 2, 7
*Tie, name=glue
Lid, Foot
*Material, name=NR
*Hyperelastic, neo hooke
0.5, 0.
*Step
*Static
*Node Output
U
*End Step
"""
    space, notes = read(deck(tmp_path, BRICK + SETS + rest))
    for words in ("1 S4R", "1 CONN3D2", "1 COH3D8", "1 CPS3", "*Material", "*Step", "Its ties"):
        assert words in notes
    assert sizes_in(space, ["Rubber"], ["Film"]) == pytest.approx(
        {"Rubber": 6, "Film": 2, "surface": 22}
    )
    unused = TWO_INSTANCES.replace("*Assembly", f"*Part, name=Spare\n{BRICK}*End Part\n*Assembly")
    assert "the part 'Spare', which has no instance" in read(deck(tmp_path, unused))[1]
    twice = BRICK + "8, 1, 2, 3, 4, 5, 6, 7, 8\n"
    assert "1 elements have the same corners" in read(deck(tmp_path, twice))[1]


def test_support_on_a_set_with_further_nodes_warns(tmp_path):
    space, _ = read(deck(tmp_path, BRICK + "*Nset, nset=Held\n1, 2, 3, 4, 7\n"))
    with pytest.warns(UserWarning, match="'Held' holds only the facets of that set, and 1 of"):
        cases.static(space, cases.elastic(), [fv.Fixed("Held")])


def test_coordinate_systems_and_blank_fields(tmp_path):
    nodes = (
        "*System\n1, 1, 0, 1, 2, 0\n*Node, system=C\n1\n2, 2.\n3, 3., 90.\n*System\n*Node\n4,,,6.\n"
    )
    space, _ = read(deck(tmp_path, nodes + "*Element, type=C3D4\n1, 1, 2, 3, 4\n"))
    expected = [(-2, 1, 0), (0, 0, 6), (1, 1, 0), (1, 3, 0)]
    assert sorted(space.mesh.geometry.x.round(12).tolist()) == pytest.approx(np.array(expected))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (BRICK[:-4], "in line 10 does not give element 7 the 8 nodes of a C3D8H"),
        (BRICK.replace("8, 0, 1, 3\n", ""), "element 7 the node 8, which is not defined"),
        (BRICK.replace("6, 2, 0, 3", "6, <width>, 0, 3"), "'6, <width>, 0, 3', which is not all"),
        (BRICK.replace("6, 2, 0, 3", "6, nan, 0, 3"), "not all finite"),
        (BRICK.replace("6, 2, 0, 3", "6, 2,5, 0, 3"), "decimals need a point"),
        (BRICK.replace("1, 2, 3, 4, 5", "2, 1, 3, 4, 5"), "inverted or flat, such as element 7"),
        (BRICK.replace("C3D8H", "S8R"), "no solid or plane elements, only S8R"),
        (BRICK + "7, 1, 2, 3, 4, 5, 6, 7, 8", "element 7, which is defined again"),
        (BRICK + "*Elgen\n7, 2", r"\*Elgen in line 12 makes or moves"),
        (BRICK + "*Elset, elset=A\nSteel", "set 'Steel', which is not defined"),
        (BRICK + "*Nset\n1", "has no NSET="),
        (BRICK + "*Surface, name=A\n7, S7", "face S7 of a C3D8H"),
        (BRICK + "*Include, input=none.inp", "'none.inp', which is not in"),
        (BRICK + "*Include, input=a.inp", "includes itself"),
        ("*Part, name=A\n" + BRICK, "has no end; the file may be truncated"),
        (TWO_INSTANCES.replace("Turned, part=Block", "Turned, part=B"), "part 'B'"),
        (TWO_INSTANCES.replace(", 2., 90.", ", 90."), "seven for a rotation"),
        ("", "no solid or plane elements"),
    ],
    ids=lambda value: "" if "\n" in value else value,
)
def test_faults_are_named(text, words, tmp_path):
    with pytest.raises(ValueError, match=rf"cannot use .*a\.inp: .*{words}"):
        fv.read_mesh(deck(tmp_path, text))


@pytest.mark.long
def test_damaged_deck_raises_nothing_but_value_errors(tmp_path):
    rng, refused = np.random.default_rng(0), 0
    for _ in range(300):
        at, junk = (
            rng.integers(len(TWO_INSTANCES)),
            rng.choice(["", "\n", ",", "*", "-", '"', "1e9"]),
        )
        try:
            read(deck(tmp_path, TWO_INSTANCES[:at] + junk + TWO_INSTANCES[at + rng.integers(12) :]))
        except ValueError as error:
            refused += 1
            assert not re.search("shape|array|operand|unpack|literal", str(error))
    assert refused > 100


@pytest.mark.long
def test_limits_on_inclusions(tmp_path):
    for k in range(40):
        (tmp_path / f"{k}.inp").write_text(f"*Include, input={k + 1}.inp\n" * 2)
    (tmp_path / "40.inp").write_text("** nothing\n")
    assert read(deck(tmp_path, BRICK + "*Include, input=35.inp"))[1] == ""
    for first, words in ((0, "limit of 32 deep"), (10, "limit of 10000 files")):
        with pytest.raises(ValueError, match=words):
            fv.read_mesh(deck(tmp_path, f"{BRICK}*Include, input={first}.inp"))


def test_ranges_and_copies_are_bounded(tmp_path, monkeypatch):
    space, _ = read(deck(tmp_path, BRICK + "*Elset, elset=All, generate\n1, 999999999999, 1\n"))
    assert len(space.cells("All")) == 1
    monkeypatch.setattr("fenics_visco.meshes.abaqus.sets.MAX_ENTRIES", 1000)
    with pytest.raises(ValueError, match="expand to more than the limit"):
        fv.read_mesh(deck(tmp_path, BRICK + "*Nset, nset=A, generate\n" + "1, 8\n" * 200))


@pytest.mark.release
def test_time_goes_with_the_size_of_a_deck_with_many_sets(tmp_path):
    def seconds(count):
        lines = ["*Node", *(f"{2 * k + j + 1}, {k}, {j}" for k in range(count + 1) for j in (0, 1))]
        for k in range(1, count + 1):
            lines.append(f"*Element, type=CPE4, elset=E{k}")
            lines.append(f"{k}, {2 * k - 1}, {2 * k + 1}, {2 * k + 2}, {2 * k}")
            lines.append(
                f"*Nset, nset=N{k}\n{2 * k - 1}, {2 * k + 1}\n*Surface, name=S{k}\nE{k}, S3"
            )
        path, start = deck(tmp_path, "\n".join(lines)), time.process_time()
        assert len(fv.read_mesh(path).boundaries) == 2 * count
        return time.process_time() - start

    assert seconds(8_000) < 16 * seconds(1_000)


#: A second brick on top of the first, and a wedge beside it.
UPPER = """*Node
9, 0, 0, 4
10, 2, 0, 4
11, 2, 1, 4
12, 0, 1, 4
*Element, type=C3D8
8, 5, 6, 7, 8, 9, 10, 11, 12
"""
WEDGE = "*Node\n13, 3, 0, 0\n14, 3, 0, 3\n*Element, type=C3D6\n9, 2, 13, 3, 6, 14, 7\n"
PART = f"*Part, name=P\n{BRICK}*Surface, name=Out\n,\n*End Part\n*Assembly\n"


@pytest.mark.parametrize(
    ("text", "regions", "boundaries"),
    [
        (BRICK + UPPER + "*Elset, elset=A, gen\n6, 9, 1", {"A": 8}, {}),
        (BRICK + UPPER + "*Elset, elset=A,\n** a remark\ngenerate\n7, 8", {"A": 8}, {}),
        (BRICK + UPPER.replace("*Element", "*Elem"), {None: 8}, {}),
        (BRICK + UPPER + "*Elset, elset=7\n8\n*Elset, elset=A\n7", {"A": 6, "7": 2}, {}),
        (BRICK.replace("2, 2, 0, 0", "2, 2., , 0.,,"), {None: 6}, {}),
        (BRICK + WEDGE + "*Nset, nset=A\n1, 2, 3, 4, 5, 6", {}, {"A": 8}),
        (BRICK + WEDGE + "*Nset, nset=A\n1, 2, 3, 4, 5, 8", {}, {"A": 5}),
        (BRICK + SETS + "*Nset, nset=Lid\n1, 2, 6, 5", {}, {"Lid": 2, "Lid (nodes)": 6}),
        (
            PART + "*Instance, name=A, part=P\n*End Instance\n*Instance, name=Rubber, part=P\n"
            ", 1.5, 0.\n*End Instance\n*End Assembly",
            {"Rubber": 12, "Rubber (instance)": 6},
            {"Rubber.Out": 22},
        ),
    ],
)
def test_decks_as_people_edit_them(text, regions, boundaries, tmp_path):
    found = sizes_in(read(deck(tmp_path, text))[0], regions, boundaries)
    assert found == pytest.approx(regions | boundaries | {"surface": found["surface"]})


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (BRICK + "*Elset, elset=A, generte\n7, 7", "unknown parameter 'generte'"),
        (BRICK + "* more\n8, 1, 2, 3, 4, 5, 6, 7, 8", "A comment needs two stars"),
        (BRICK + UPPER.replace("*Element,", "*Element"), "needs a comma"),
        (PART, "Assembly .* has no end"),
    ],
)
def test_slips_that_would_lose_elements_are_refused(text, words, tmp_path):
    with pytest.raises(ValueError, match=words):
        read(deck(tmp_path, text))


def test_node_that_is_defined_again_is_reported(tmp_path):
    assert "node 7, which is defined again" in read(deck(tmp_path, BRICK + "*Node\n7, 2, 1, 4"))[1]


@pytest.mark.parametrize("lowest", range(6))
def test_collapsed_brick_with_a_warped_face_is_its_wedge(lowest, tmp_path):
    x = [(0, 0, 0), (1, 0, 0), (0, 1, 0), (0, 0, 1), (1, 0.2, 1), (0.1, 1, 1.3)]
    a, b, c, d, e, f = numbers = np.roll(np.arange(1, 7), lowest)
    nodes = "".join(f"{n}, {p}, {q}, {r}\n" for n, (p, q, r) in zip(numbers, x, strict=True))
    brick, wedge = (
        sizes_in(read(deck(tmp_path, f"*Node\n{nodes}*Element, type={kind}"))[0], [None], [])
        for kind in (
            f"C3D8\n1, {a}, {b}, {c}, {c}, {d}, {e}, {f}, {f}",
            f"C3D6\n1, {a}, {b}, {c}, {d}, {e}, {f}",
        )
    )
    assert brick == pytest.approx(wedge, rel=1e-12)
