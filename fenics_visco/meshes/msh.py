"""Gmsh's MSH files of versions 1, 2.2, 4.1 and 4.2, in text and in binary.

Gmsh is the mesh generator of Geuzaine and Remacle (2009). Its manual defines the formats.
"""

import re
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from fenics_visco.arguments import Array, Indices
from fenics_visco.meshes.contents import (
    PLURALS,
    Block,
    Contents,
    Key,
    Lookup,
    corner_count,
    dimension,
    in_basix_order,
    joined,
)
from fenics_visco.meshes.msh_numbers import Damage, Numbers
from fenics_visco.text import decoded

#: For each shape, the number of nodes of each of Gmsh's types of it.
_SHAPES = {
    "point": {15: 1},
    "interval": {1: 2, 8: 3, 26: 4, 27: 5, 28: 6},
    "triangle": {2: 3, 9: 6, 20: 9, 21: 10, 22: 12, 23: 15, 24: 15, 25: 21},
    "quadrilateral": {3: 4, 10: 9, 16: 8, 36: 16, 37: 25, 38: 36, 39: 12, 40: 16, 41: 20},
    "tetrahedron": {4: 4, 11: 10, 29: 20, 30: 35, 31: 56, 32: 22, 33: 28, 137: 16},
    "hexahedron": {5: 8, 12: 27, 17: 20, 92: 64, 93: 125, 94: 216, 99: 32, 100: 44},
    "prism": {6: 6, 13: 18, 18: 15, 90: 40, 91: 75, 111: 24},
    "pyramid": {7: 5, 14: 14, 19: 13, 118: 30, 119: 55, 125: 21},
}
_TYPES = {kind: (shape, n) for shape, kinds in _SHAPES.items() for kind, n in kinds.items()}
#: The types up to this number are of first or second order.
_LAST_QUADRATIC = 19
#: The corners that each further node of a quadratic element is amid.
_FURTHER_NODES = {
    "triangle": "01 12 02",
    "quadrilateral": "01 12 23 03 0123",
    "tetrahedron": "01 12 02 03 23 13",
    "hexahedron": "01 03 04 12 15 23 26 37 45 47 56 67 0123 0145 0347 1256 2367 4567 01234567",
    "prism": "01 02 03 12 14 25 34 35 45 0134 0235 1245",
    "pyramid": "01 03 04 12 14 23 24 34 0123",
}
_HEADER = re.compile(rb"\$MeshFormat\s+(\S{1,20})\s+([01])\s+([48])[^\n]{0,200}\n")
_VERSION_1 = re.compile(rb"\$NOD[ \t\r]*\n")
_SECTION = re.compile(rb"\$(\w+)[ \t\r]*\n")
#: To tell an MSH file from a deck, its header is looked for within so many bytes.
_START_BYTES = 10_000
#: A header that begins within so many bytes of the file's end has been cut off.
_HEADER_BYTES = 30


def is_msh(data: bytes) -> bool:
    """Whether a file begins as Gmsh's do."""
    start = data[:_START_BYTES]
    return bool(_HEADER.search(start) or _VERSION_1.search(start))


def parse(data: bytes) -> Contents:
    """The contents of an MSH file, or a ValueError that says what is wrong with it.

    The header chooses the reader for its version, which then takes each section that it knows.
    """
    if data[:2] in (b"\xff\xfe", b"\xfe\xff"):  # UTF-16
        data = decoded(data).encode()
    reader: _Reader
    byte_order = None
    size_bytes = 8
    if header := _HEADER.search(data):
        version = header[1].decode(errors="replace")
        if version in ("4.1", "4.2"):
            reader = _Version4(lists_embedded=version == "4.2")
        elif version.split(".")[0] == "2":
            reader = _Version2()
        else:
            raise ValueError(f"it has MSH version {version}; save it as 4.1, 4.2 or 2.2")
        if header[2] == b"1":  # binary, and the integer 1 follows to show the byte order
            byte_order = ">" if data[header.end() : header.end() + 4] == b"\0\0\0\1" else "<"
        size_bytes = int(header[3])
    elif header := _VERSION_1.search(data):
        reader = _Version1()
    elif b"$MeshFormat" in data[-_HEADER_BYTES:]:
        raise ValueError("it is truncated")
    else:
        raise ValueError("it is no Gmsh mesh, as it has no $MeshFormat, and no Abaqus .inp deck")

    position = header.start()
    seen = set()
    while begin := _SECTION.search(data, position):
        name = begin[1].decode()
        end = data.find(reader.closing + begin[1], begin.end())
        if begin[0].startswith(reader.closing):
            raise ValueError(f"it is damaged: ${name} ends a section that has not begun")
        if end < 0:
            raise ValueError(f"it is truncated: ${name} has no {reader.closing.decode()}{name}")
        body = data[begin.end() : end]
        position = end + 1
        seen.add(name.removeprefix("Parametric"))
        try:
            if name == "PhysicalNames":
                reader.read_names(body)
            elif name in reader.sections:
                numbers = Numbers(body, byte_order, size_bytes)
                reader.sections[name](numbers)
                numbers.finish()
        except (Damage, IndexError) as error:
            reason = error if isinstance(error, Damage) else "its counts do not fit its contents"
            raise ValueError(f"its ${name} is damaged or truncated: {reason}") from None
    if missing := [name for name in reader.required if name not in seen]:
        raise ValueError(f"it has no ${missing[0]}: it is truncated, or was saved before meshing")
    return reader.contents()


def _type(kind: int) -> tuple[str, int]:
    """The shape and the number of nodes of one of Gmsh's element types."""
    if kind not in _TYPES:
        raise ValueError(
            f"it has unsupported elements, of Gmsh's type {kind}; mesh with order 1 or 2"
        )
    return _TYPES[kind]


class _Elements(NamedTuple):
    """Elements of one type in one geometric entity, with the file's own numbers of their nodes."""

    kind: int
    groups: list[int]
    partitions: list[int]
    numbers: Indices
    nodes: Indices


class _Reader:
    """The nodes, elements and names of an MSH file, which a subclass for each version collects.

    Attributes:
        sections: The method that reads each section.
        required: The sections that a file must have.
        closing: What stands before a section's name at its end.
        repeats_cells: Whether the version lists a cell once for each group that it is in.
    """

    sections: dict[str, Callable[[Numbers], None]]
    required = ("Nodes", "Elements")
    closing = b"$End"
    repeats_cells = True

    def __init__(self) -> None:
        self._node_numbers: list[Indices] = []
        self._coordinates: list[Array] = [np.empty((0, 3))]
        self._elements: list[_Elements] = []
        self._names: dict[tuple[int, int], str] = {}
        #: How many partitions the whole mesh has, if the file says so.
        self._partitions = 0

    def read_names(self, body: bytes) -> None:
        """Read $PhysicalNames, where each line has a group's dimension, number and quoted name."""
        lines = re.findall(r'^[ \t]*(\d)[ \t]+-?(\d+)[ \t]+"(.*)"', decoded(body), re.MULTILINE)
        self._names |= {(int(dim), int(number)): name for dim, number, name in lines if name}

    def contents(self) -> Contents:
        """All that has been read, with nodes in Basix' order and groups by name and by number."""
        node_numbers = joined(self._node_numbers)
        rows_of = Lookup(node_numbers)
        x = np.vstack(self._coordinates)
        shapes = [_type(elements.kind)[0] for elements in self._elements]
        cell_dim = max(map(dimension, shapes), default=0)
        groups: dict[tuple[int, Key], list[Indices]] = {}
        groups |= {(dim, name): [] for (dim, _), name in self._names.items()}
        groups |= {(dim, number): [] for dim, number in self._names}
        blocks = []
        partitions = set()
        first = 0
        for elements, shape in zip(self._elements, shapes, strict=True):
            dim = dimension(shape)
            places = first + np.arange(len(elements.numbers))
            first += len(places)
            if dim == cell_dim:
                partitions.update(elements.partitions)
                rows = _cell_nodes(elements, rows_of, x)
                nodes = in_basix_order(shape, rows, _FURTHER_NODES.get(shape, ""))
            else:
                nodes = in_basix_order(shape, rows_of(elements.nodes[:, : corner_count(shape)]))
            blocks.append(Block(shape, elements.numbers, nodes))
            for number in elements.groups:
                for key in {number, self._names.get((dim, number), number)}:
                    groups.setdefault((dim, key), []).append(places)
        # Names come first, so that messages give them rather than numbers.
        order = sorted(groups, key=lambda key: 0 if isinstance(key[1], str) else key[1])
        members = {key: joined(groups[key]) for key in order}
        notes = self._notes(partitions)
        return Contents(
            x, node_numbers, blocks, members, notes=notes, repeats_cells=self.repeats_cells
        )

    def _add(
        self,
        kind: int,
        groups: Iterable[int],
        partitions: list[int],
        numbers: Indices,
        nodes: Indices,
    ) -> None:
        """Note some elements. The sign of a group is only its orientation; 0 is no group."""
        named = [abs(int(group)) for group in groups if group]
        self._elements.append(_Elements(kind, named, partitions, numbers, nodes))

    def _notes(self, partitions: set[int]) -> list[str]:
        """Notes on a file whose cells lie in only some partitions, or whose groups are empty."""
        notes = []
        if 0 < len(partitions) < (self._partitions or 2):
            whole = f"{self._partitions} partitions" if self._partitions else "partitions"
            notes.append(
                f"its cells are in only {len(partitions)} of the mesh's {whole}, so it is a part "
                "of the body. Save it whole in one file, with Mesh.PartitionSplitMeshFiles = 0"
            )
        if self._names and not any(elements.groups for elements in self._elements):
            notes.append(
                "all its physical groups are empty, as Mesh.SaveAll = 1 makes them in MSH 2. Save "
                "it without that option, or as version 4.1"
            )
        return notes


def _cell_nodes(elements: _Elements, rows_of: Lookup, x: Array) -> Indices:
    """The nodes of some cells as rows of `x`. It raises if their order or a node is unusable."""
    shape, count = _type(elements.kind)
    if elements.kind > _LAST_QUADRATIC and dimension(shape) > 1:
        raise ValueError(
            f"its cells are {PLURALS[shape]} with {count} nodes, which are unsupported; mesh with "
            "order 1 or 2"
        )
    nodes = rows_of(elements.nodes)
    unlisted = nodes < 0
    if unlisted.any():
        number = elements.nodes[unlisted][0]
        raise ValueError(f"an element has node {number}, which it does not list")
    not_finite = ~np.isfinite(x[nodes]).all(axis=2)
    if not_finite.any():
        raise ValueError(f"the coordinates of node {elements.nodes[not_finite][0]} are not finite")
    return nodes


class _Version2(_Reader):
    """MSH 2, where each element carries tags for its group, its entity and its partitions."""

    def __init__(self) -> None:
        super().__init__()
        self.sections = {
            "Nodes": self._nodes,
            "ParametricNodes": self._parametric_nodes,
            "Elements": self._read_elements,
        }

    def _nodes(self, numbers: Numbers) -> None:
        """Read the nodes: a count, and then the number and the coordinates of each."""
        tags, x = numbers.table(numbers.count(), ("i", 1), ("d", 3))
        self._node_numbers.append(tags.ravel())
        self._coordinates.append(x)

    def _parametric_nodes(self, numbers: Numbers) -> None:
        """Refuse $ParametricNodes."""
        raise ValueError("it has parametric nodes in MSH 2; save it as 4.1 or without those")

    def _header(self, listed: list[int], at: int, binary: bool) -> tuple[int, int, int, int]:
        """A record's element type, count of elements, count of tags, and where its elements begin.

        In binary, the first three lead a run of elements. In text, each element is a record that
        begins with its number, its type and its count of tags.
        """
        if binary:
            return listed[at], listed[at + 1], listed[at + 2], at + 3
        return listed[at + 1], 1, listed[at + 2], at

    def _read_elements(self, numbers: Numbers) -> None:
        """Read the elements, and add those of one type, group, entity and partition together."""
        left = numbers.count()
        values = numbers.rest()
        listed = values.tolist()
        lead = self._lead(numbers.binary)
        # Records differ in length, so one pass finds where those of each kind have their numbers.
        starts: dict[tuple[int, int], list[int]] = {}
        at = 0
        while left > 0:
            kind, count, tags, at = self._header(listed, at, numbers.binary)
            width = lead + tags + _type(kind)[1]
            end = at + count * width
            if count < 1 or tags < 0 or end > len(listed):
                raise Damage("it holds less than it announces")
            starts.setdefault((kind, tags), []).extend(range(at, end, width))
            at = end
            left -= count
        if at != len(listed):
            raise Damage("it holds more than it announces")

        for (kind, tags), places in starts.items():
            rows = values[np.array(places)[:, None] + np.arange(lead + tags + _type(kind)[1])]
            # The tags are the group, the entity, the number of partitions and the first of those.
            labels = np.zeros((len(rows), 4), dtype=np.int64)
            labels[:, : min(tags, 4)] = rows[:, lead : lead + min(tags, 4)]
            labels[:, 2] = 0
            order = np.lexsort(labels.T[::-1])
            changes = 1 + np.flatnonzero(np.diff(labels[order], axis=0).any(axis=1))
            for alike in np.split(order, changes):
                group, _, _, partition = labels[alike[0]].tolist()
                partitions = [partition] if partition > 0 else []
                self._add(kind, [group], partitions, rows[alike, 0], rows[alike, lead + tags :])

    def _lead(self, binary: bool) -> int:
        """How many numbers come before an element's tags."""
        return 1 if binary else 3


class _Version1(_Version2):
    """MSH 1, where an element has its number, type, group, entity, count of nodes, and nodes."""

    required = ("NOD", "ELM")
    closing = b"$END"

    def __init__(self) -> None:
        super().__init__()
        self.sections = {"NOD": self._nodes, "ELM": self._read_elements}

    def _header(self, listed: list[int], at: int, binary: bool) -> tuple[int, int, int, int]:
        """A record's element type, its one element, its three tags, and where it begins."""
        return listed[at + 1], 1, 3, at

    def _lead(self, binary: bool) -> int:
        """How many numbers come before an element's tags: its number and its type."""
        return 2


class _Version4(_Reader):
    """MSH 4, where nodes and elements are listed by geometric entity, and entities by group.

    Args:
        lists_embedded: Whether each entity lists those that are embedded in it, as from 4.2 on.
    """

    repeats_cells = False

    def __init__(self, *, lists_embedded: bool) -> None:
        super().__init__()
        self._lists_embedded = lists_embedded
        #: The groups and the partitions of each entity.
        self._labels: dict[tuple[int, int], tuple[list[int], list[int]]] = {}
        self.sections = {
            "Entities": self._entities,
            "PartitionedEntities": self._partitioned_entities,
            "Nodes": self._nodes,
            "Elements": self._read_elements,
            "Polytopes": self._polytopes,
        }

    def _polytopes(self, numbers: Numbers) -> None:
        """Refuse $Polytopes, whose cells would leave holes."""
        raise ValueError("it has polygons or polyhedra, which are unsupported; mesh without them")

    def _entities(self, numbers: Numbers, *, partitioned: bool = False) -> None:
        """Read the groups and the partitions of each point, curve, surface and volume."""

        def counted_list() -> list[int]:
            """Read a count, and then so many ints."""
            (length,) = numbers.take("n", 1)
            return numbers.take("i", length)

        for dim, count in enumerate(numbers.take("n", 4)):
            for _ in range(count):
                (tag,) = numbers.take("i", 1)
                parent_dim = dim
                partitions = []
                if partitioned:
                    parent_dim, _ = numbers.take("i", 2)
                    partitions = counted_list()
                numbers.take("d", 6 if dim else 3)  # its bounding box, or a point's position
                groups = counted_list()
                # A cut between partitions carries the groups of the volume that it runs through.
                if parent_dim != dim:
                    groups = []
                self._labels[dim, tag] = groups, partitions
                if dim:
                    counted_list()  # the entities that bound it
                if dim and self._lists_embedded:
                    (embedded,) = numbers.take("n", 1)
                    numbers.take("i", 2 * embedded)  # the dimension and the number of each

    def _partitioned_entities(self, numbers: Numbers) -> None:
        """Read the number of partitions, pass over the ghost entities, and read the others."""
        self._partitions, ghosts = numbers.take("n", 2)
        numbers.take("i", 2 * ghosts)
        self._entities(numbers, partitioned=True)

    def _nodes(self, numbers: Numbers) -> None:
        """Read the nodes of each entity: first their numbers, and then their coordinates."""
        entity_count = numbers.take("n", 4)[0]
        for _ in range(entity_count):
            dim, _, parametric = numbers.take("i", 3)
            (count,) = numbers.take("n", 1)
            if not 0 <= dim <= 3:
                raise Damage(f"it has nodes of dimension {dim}")
            self._node_numbers.append(numbers.table(count, ("n", 1))[0].ravel())
            width = 3 + dim if parametric else 3
            (x,) = numbers.table(count, ("d", width))
            self._coordinates.append(x[:, :3])

    def _read_elements(self, numbers: Numbers) -> None:
        """Read the elements of each entity, which are in that entity's groups and partitions."""
        block_count = numbers.take("n", 4)[0]
        for _ in range(block_count):
            dim, entity, kind = numbers.take("i", 3)
            (count,) = numbers.take("n", 1)
            tags, nodes = numbers.table(count, ("n", 1), ("n", _type(kind)[1]))
            if count:
                groups, partitions = self._labels.get((dim, entity), ([], []))
                self._add(kind, groups, partitions, tags.ravel(), nodes)
