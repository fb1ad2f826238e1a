"""Gmsh's MSH files of versions 2.2 and 4.1, in text and in binary."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from fenics_visco.arguments import Array, Indices

#: For each shape its dimension, and the number of nodes of each of Gmsh's types of it.
_SHAPES = {
    "points": (0, {15: 1}),
    "lines": (1, {1: 2, 8: 3, 26: 4, 27: 5, 28: 6}),
    "triangles": (2, {2: 3, 9: 6, 20: 9, 21: 10, 22: 12, 23: 15, 24: 15, 25: 21}),
    "quadrilaterals": (2, {3: 4, 10: 9, 16: 8, 36: 16, 37: 25, 38: 36, 39: 12, 40: 16, 41: 20}),
    "tetrahedra": (3, {4: 4, 11: 10, 29: 20, 30: 35, 31: 56, 32: 22, 33: 28, 137: 16}),
    "hexahedra": (3, {5: 8, 12: 27, 17: 20, 92: 64, 93: 125, 94: 216, 99: 32, 100: 44}),
    "prisms": (3, {6: 6, 13: 18, 18: 15, 90: 40, 91: 75, 111: 24}),
    "pyramids": (3, {7: 5, 14: 14, 19: 13, 118: 30, 119: 55, 125: 21}),
}
_TYPES = {t: (s, dim, n) for s, (dim, types) in _SHAPES.items() for t, n in types.items()}


class Block(NamedTuple):
    """Elements of one type that are in the same physical groups."""

    shape: str
    dim: int
    groups: tuple[int, ...]
    numbers: Indices
    nodes: Indices


@dataclass
class Contents:
    """What a file holds. Elements name their nodes by the file's own numbers."""

    node_numbers: list[Indices] = field(default_factory=list)
    coordinates: list[Array] = field(default_factory=list)
    blocks: list[Block] = field(default_factory=list)
    #: The dimension, number and name of each group that has a name.
    names: list[tuple[int, int, str]] = field(default_factory=list)

    def add(
        self, kind: int, groups: Iterable[int] | Indices, numbers: Indices, nodes: Indices
    ) -> None:
        """Note some elements. The sign of a group is only its orientation; 0 is no group."""
        shape, dim, _ = _type(kind)
        groups = tuple(abs(int(group)) for group in groups if group)
        self.blocks.append(Block(shape, dim, groups, numbers, nodes))


def parse(data: bytes) -> Contents:
    """The contents of a file, or a ValueError that says what is wrong with it."""
    if data[:2] in (b"\xff\xfe", b"\xfe\xff"):
        data = data.decode("utf-16", "replace").encode()
    header = re.search(rb"\$MeshFormat\s+(\S+)\s+([01])\s+([48])[^\n]*\n", data)
    if not header:
        cut = b"$MeshFormat" in data[-30:]
        raise ValueError("it is truncated" if cut else "it is no Gmsh mesh: it has no $MeshFormat")
    version = header[1].decode(errors="replace")
    if version != "4.1" and version.split(".")[0] != "2":
        raise ValueError(f"it has MSH version {version}; save it as 4.1 or 2.2")
    order = None
    if header[2] == b"1":
        order = ">" if data[header.end() :][:4] == b"\0\0\0\1" else "<"
    reader = (_Version4 if version == "4.1" else _Version2)()

    position, seen = header.start(), set()
    while begin := re.compile(rb"\$(\w+)[ \t\r]*\n").search(data, position):
        name, end = begin[1].decode(), data.find(b"$End" + begin[1], begin.end())
        if end < 0:
            raise ValueError(f"it is truncated: ${name} has no $End{name}")
        body, position = data[begin.end() : end], end + 1
        seen.add(name.removeprefix("Parametric"))
        try:
            if name == "PhysicalNames":
                reader.contents.names.extend(_names(body))
            elif name in reader.sections:
                reader.sections[name](numbers := _Numbers(body, order, int(header[3])))
                numbers.finish()
        except (_Damage, IndexError) as error:
            reason = error if isinstance(error, _Damage) else "its counts do not fit its contents"
            raise ValueError(f"its ${name} is damaged or truncated: {reason}") from None
    if missing := sorted({"Nodes", "Elements"} - seen):
        raise ValueError(f"it has no ${missing[-1]}: it is truncated, or was saved before meshing")
    return reader.contents


class _Damage(Exception):
    """A section does not hold what it announces."""


def _type(kind: int) -> tuple[str, int, int]:
    if kind not in _TYPES:
        raise ValueError(
            f"it has unsupported elements, of Gmsh's type {kind}; mesh with tetrahedra or "
            "hexahedra of order 1 or 2"
        )
    return _TYPES[kind]


def _names(body: bytes) -> list[tuple[int, int, str]]:
    try:
        text = body.decode()
    except UnicodeDecodeError:
        text = body.decode("latin-1")
    found = re.findall(r'^\s*(\d)\s+-?(\d+)\s+"(.*)"', text, re.MULTILINE)
    return [(int(dim), int(number), name) for dim, number, name in found if name]


class _Numbers:
    """The numbers of a section, one after another: "i" is an int, "n" a size, "d" a double."""

    def __init__(self, body: bytes, order: str | None, size: int) -> None:
        self.binary, self._body, self._at = order is not None, body, 0
        self._types = {"i": f"{order}i4", "n": f"{order}i{size}", "d": f"{order}f8"}
        if not self.binary:
            try:
                self._values = np.array(body.split(), dtype=np.float64)
            except ValueError as error:
                raise _Damage(error) from None

    def table(self, count: int, *columns: tuple[str, int]) -> list[np.ndarray]:
        """Rows that have some numbers of one kind, then some of the next, as an array a kind."""
        if self.binary:
            row = np.dtype([("", self._types[kind], (width,)) for kind, width in columns])
            start = self._advance(count * row.itemsize, len(self._body))
            rows = np.frombuffer(self._body, row, count, start)
            parts = [rows[name] for name in row.names or ()]
        else:
            ends = np.cumsum([width for _, width in columns])
            start = self._advance(count * int(ends[-1]), len(self._values))
            parts = np.hsplit(self._values[start : self._at].reshape(count, ends[-1]), ends[:-1])
        kinds = [np.float64 if kind == "d" else np.int64 for kind, _ in columns]
        with np.errstate(invalid="ignore"):
            return [part.astype(kind) for part, kind in zip(parts, kinds, strict=True)]

    def take(self, kind: str, count: int) -> list[Any]:
        """A few numbers."""
        return self.table(count, (kind, 1))[0].ravel().tolist()

    def count(self) -> int:
        """The number that begins a section of version 2, which is text even in a binary file."""
        if not self.binary:
            return self.take("n", 1)[0]
        if not (line := re.match(rb"\s*(\d+)[ \r]*\n", self._body)):
            raise _Damage("it does not begin with a count")
        self._at = line.end()
        return int(line[1])

    def rest(self) -> Indices:
        """All that is left, as ints."""
        left = (len(self._body) - self._at) // 4 if self.binary else len(self._values) - self._at
        return self.table(left, ("i", 1))[0].ravel()

    def finish(self) -> None:
        """Raise if anything is left."""
        if self._body[self._at :].strip() if self.binary else self._at < len(self._values):
            raise _Damage("it holds more than it announces")

    def _advance(self, length: int, limit: int) -> int:
        if not 0 <= length <= limit - self._at:
            raise _Damage("it holds less than it announces")
        self._at += length
        return self._at - length


class _Version2:
    def __init__(self) -> None:
        self.contents = Contents()
        self.sections = {
            "Nodes": self._nodes,
            "ParametricNodes": self._parametric_nodes,
            "Elements": self._elements,
        }

    def _nodes(self, numbers: _Numbers) -> None:
        tags, x = numbers.table(numbers.count(), ("i", 1), ("d", 3))
        self.contents.node_numbers.append(tags.ravel())
        self.contents.coordinates.append(x)

    def _parametric_nodes(self, numbers: _Numbers) -> None:
        raise ValueError("it has parametric nodes in MSH 2; save it as 4.1 or without those")

    def _elements(self, numbers: _Numbers) -> None:
        count, values = numbers.count(), numbers.rest()
        # Records differ in length, so one pass finds where those of each kind have their numbers.
        starts: dict[tuple[int, int], list[int]] = {}
        listed, at = values.tolist(), 0
        while count > 0:
            if numbers.binary:
                kind, run, tags, at = listed[at], listed[at + 1], listed[at + 2], at + 3
            else:
                kind, run, tags = listed[at + 1], 1, listed[at + 2]
            width = (1 if numbers.binary else 3) + tags + _type(kind)[2]
            if min(run - 1, tags) < 0 or at + run * width > len(listed):
                raise _Damage("it holds less than it announces")
            starts.setdefault((kind, tags), []).extend(range(at, at + run * width, width))
            at, count = at + run * width, count - run
        if at != len(listed):
            raise _Damage("it holds more than it announces")
        for (kind, tags), places in starts.items():
            first = np.array(places) + (1 if numbers.binary else 3)
            nodes = values[first[:, None] + tags + np.arange(_type(kind)[2])]
            groups = values[first] * (tags > 0)
            for group in np.unique(groups):
                here = groups == group
                self.contents.add(kind, [group], values[places][here], nodes[here])


class _Version4:
    def __init__(self) -> None:
        self.contents = Contents()
        self._groups: dict[tuple[int, int], list[int]] = {}
        self.sections = {
            "Entities": self._entities,
            "PartitionedEntities": self._partitioned_entities,
            "Nodes": self._nodes,
            "Elements": self._elements,
        }

    def _entities(self, numbers: _Numbers, *, partitioned: bool = False) -> None:
        def listed() -> list[int]:
            return numbers.take("i", *numbers.take("n", 1))

        for dim, count in enumerate(numbers.take("n", 4)):
            for _ in range(count):
                (tag,), parent_dim = numbers.take("i", 1), dim
                if partitioned:
                    parent_dim, _ = numbers.take("i", 2)
                    listed()
                numbers.take("d", 6 if dim else 3)
                groups = listed()
                # A cut between partitions carries the groups of the volume that it runs through.
                self._groups[dim, tag] = groups if parent_dim == dim else []
                if dim:
                    listed()

    def _partitioned_entities(self, numbers: _Numbers) -> None:
        numbers.take("i", 2 * numbers.take("n", 2)[1])
        self._entities(numbers, partitioned=True)

    def _nodes(self, numbers: _Numbers) -> None:
        for _ in range(numbers.take("n", 4)[0]):
            (dim, _, parametric), (count,) = numbers.take("i", 3), numbers.take("n", 1)
            if not 0 <= dim <= 3:
                raise _Damage(f"it has nodes of dimension {dim}")
            self.contents.node_numbers.append(numbers.table(count, ("n", 1))[0].ravel())
            (x,) = numbers.table(count, ("d", 3 + dim * bool(parametric)))
            self.contents.coordinates.append(x[:, :3])

    def _elements(self, numbers: _Numbers) -> None:
        for _ in range(numbers.take("n", 4)[0]):
            (dim, tag, kind), (count,) = numbers.take("i", 3), numbers.take("n", 1)
            tags, nodes = numbers.table(count, ("n", 1), ("n", _type(kind)[2]))
            if count:
                self.contents.add(kind, self._groups.get((dim, tag), ()), tags.ravel(), nodes)
