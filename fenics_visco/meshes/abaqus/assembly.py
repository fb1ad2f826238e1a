"""The instances of a deck as one mesh, with its sets and surfaces as groups."""

from collections import Counter
from collections.abc import Callable
from functools import reduce

import numpy as np

from fenics_visco.arguments import Array, Indices
from fenics_visco.meshes.abaqus.deck import Deck, Scope
from fenics_visco.meshes.abaqus.elements import FACES, FURTHER_NODES, Elements, plane_kind
from fenics_visco.meshes.abaqus.keywords import Keyword, capitals, in_full
from fenics_visco.meshes.abaqus.sets import Budget, Sets
from fenics_visco.meshes.contents import (
    Block,
    Contents,
    Key,
    Lookup,
    corner_count,
    dimension,
    in_basix_order,
    joined,
)

_FACE_SHAPES = {2: "interval", 3: "triangle", 4: "quadrilateral"}
_OF_SURFACES = "faces", "skin", "surface nodes"
_OF_BOUNDARIES = *_OF_SURFACES, "nodes"
_COMBINATIONS: dict[str, Callable[[Indices, Indices], Indices]] = {
    "UNION": np.union1d,
    "INTERSECTION": np.intersect1d,
    "DIFFERENCE": np.setdiff1d,
}
#: Keywords that join parts, in capitals and without spaces.
_JOINTS = {"*TIE", "*EQUATION", "*MPC", "*EMBEDDEDELEMENT", "*SHELLTOSOLIDCOUPLING"}


def assemble(deck: Deck) -> Contents:
    """The contents of a deck."""
    scopes, budget = [*deck.instances.values(), deck.assembly], Budget()
    for scope in scopes:
        own = scope.part or Scope("")
        arrays = [x for _, _, x in own.nodes] + [elements.nodes for elements in own.elements]
        # Each block or set has an overhead of about 500 numbers.
        budget.spend(sum(array.size for array in arrays) + 500 * (len(arrays) + len(own.sets)))
    mesh = _Mesh(scopes, budget, deck.left_out)
    for scope in scopes:
        mesh.add(scope)
    contents = mesh.contents()
    for element_type in mesh.cell_types():
        kind = plane_kind(element_type)
        # Gmsh writes every plane mesh as plane stress, and writes no sections.
        if kind and (kind != "plane stress" or deck.has_sections):
            contents.families[element_type] = kind
    return contents


def _definitions(scope: Scope) -> Scope:
    """A scope's own definitions after those of its part."""
    part = scope.part or Scope("")
    lists = part.nodes + scope.nodes, part.elements + scope.elements, part.sets + scope.sets
    return Scope(scope.name, *lists)


class _Mesh:
    """Collects the scopes, of which the assembly comes last.

    Every element of the deck has a place, also one that is left out. The faces in surfaces get
    places after those of all elements.
    """

    def __init__(self, scopes: list[Scope], budget: Budget, left_out: Counter[str]) -> None:
        self._budget, self._left_out = budget, left_out
        listed = [own for scope in scopes for own in _definitions(scope).elements]
        self._starts = np.cumsum([0, *(len(own.numbers) for own in listed)])
        solids = [own.shape for own in listed if own.shape and own.continuum and own.numbers.size]
        if not solids:
            kinds = ", ".join(dict.fromkeys(own.kind for own in listed))
            raise ValueError(f"it has no solid or plane elements{f', only {kinds}' * bool(kinds)}")
        self._dimension = max(dimension(shape) for shape in solids)
        self._x: list[Array] = []
        self._node_numbers: list[Indices] = []
        self._node_count = 0
        #: Each *ELEMENT so far, with the places of its nodes.
        self._elements: list[Elements] = []
        self._faces: list[Block] = []
        self._face_count = 0
        #: For each of those faces, a number that is the same wherever the deck names it.
        self._face_names: list[Indices] = []
        self._instances: tuple[dict[str, Sets], dict[str, Sets]] = {}, {}
        #: By the kind of group and its name in capitals: its spelling and its members.
        self._groups: dict[tuple[str, str], tuple[str, list[Indices]]] = {}

    def add(self, scope: Scope) -> None:
        """Add an instance, or the assembly."""
        own = _definitions(scope)
        nodes = self._add_nodes(own, scope)
        first = int(self._starts[len(self._elements)])
        elements = self._add_elements(own, nodes)
        self._define_sets(own.sets, nodes, elements)
        everything = np.arange(first if scope.name else 0, self._starts[len(self._elements)])
        found = self._groups_of(own.sets, nodes, elements, everything)
        if scope.name:
            for known, sets in zip(self._instances, (nodes, elements), strict=True):
                known[scope.name.upper()] = sets
            self._name("instance", scope.name, everything)
        for kind, name in () if scope.name else found:  # the assembly's own names come first
            for other in ("elements",) if kind == "elements" else _OF_BOUNDARIES:
                self._groups.pop((other, name.upper()), None)
        for (kind, name), places in found.items():
            self._name(kind, name, places)
            if scope.name:
                self._name(kind, f"{scope.name}.{name}", places)

    def _define_sets(self, keywords: list[Keyword], nodes: Sets, elements: Sets) -> None:
        for keyword in (own for own in keywords if own.name == "ELSET"):
            elements.add(keyword.required("ELSET"), elements.listed(keyword))
        for keyword in (own for own in keywords if own.name == "NSET"):
            if first := keyword.parameters.get("ELSET"):
                members = elements.owner(keyword).named(keyword, [first, *keyword.words()])
                nodes.add(keyword.required("NSET"), self._nodes_of(members))
            else:
                nodes.add(keyword.required("NSET"), nodes.listed(keyword))

    def _groups_of(
        self, keywords: list[Keyword], nodes: Sets, elements: Sets, everything: Indices
    ) -> dict[tuple[str, str], Indices]:
        """The members of a scope's surfaces and sets, by their kind and name."""
        found: dict[tuple[str, str], Indices] = {}
        in_surfaces: set[str] = set()
        for keyword in (own for own in keywords if own.name == "SURFACE"):
            if "COMBINE" in keyword.parameters:
                surface = self._combined(keyword, found)
            else:
                surface = self._surface(keyword, nodes, elements, everything)
            for kind, places in surface.items():
                key = kind, keyword.required("NAME")
                found[key] = joined([found.get(key, places[:0]), places])
            in_surfaces.update(keyword.entries(line)[0].upper() for line in keyword.lines)
        found |= {("nodes", name): nodes.members(name) for name in nodes.names.values()}
        # Abaqus/CAE makes an internal set for each face number of a surface.
        internal = (own for own in keywords if "INTERNAL" in own.parameters)
        helpers = in_surfaces & {own.parameters.get("ELSET", "").upper() for own in internal}
        names = [name for key, name in elements.names.items() if key not in helpers]
        return found | {("elements", name): elements.members(name) for name in names}

    def contents(self) -> Contents:
        """All that has been added."""
        blocks, dims = [], []
        for own in self._elements:
            dim = dimension(own.shape) if own.shape else -1
            kept = own.shape and (own.continuum or dim < self._dimension) and len(own.numbers)
            # Gmsh writes the elements of its boundaries as plane elements and as trusses.
            marks = own.continuum or (self._dimension == 2 and own.kind in ("T3D2", "T3D3"))
            if not marks and len(own.numbers):
                self._left_out[f"{own.kind} elements"] += len(own.numbers)
            if own.shape and kept:
                further = FURTHER_NODES.get(own.shape, "") * (dim == self._dimension)
                nodes = in_basix_order(own.shape, own.nodes, further)
                blocks.append(Block(own.shape, own.numbers, nodes, own.kind if marks else None))
            dims.append(np.full(len(own.numbers), dim if kept else -1))
        dim_of = joined([*dims, np.full(self._face_count, self._dimension - 1)])
        new_place = np.cumsum(dim_of >= 0) - 1

        x, numbers = np.vstack(self._x), joined(self._node_numbers)
        contents = Contents(x, numbers, blocks + self._faces, {}, notes=self._notes())
        groups: dict[tuple[int, Key], Indices] = contents.groups
        # Surfaces come last, and so take a name that an element set has too.
        for (kind, key), (name, parts) in sorted(
            self._groups.items(), key=lambda group: group[0][0] == "faces"
        ):
            places = np.unique(joined(parts))
            if kind == "instance" and ("elements", key) in self._groups:
                name += " (instance)"
            if kind == "surface nodes":
                contents.node_surfaces[name] = places
            elif kind == "nodes":
                contents.node_sets[name] = places
            elif kind == "skin":
                contents.skins[name] = new_place[places[dim_of[places] == self._dimension]]
            else:
                for dim in np.unique(dim_of[places][dim_of[places] >= 0]).tolist():
                    groups[dim, name] = new_place[places[dim_of[places] == dim]]
        return contents

    def cell_types(self) -> list[str]:
        """The types of the elements that become cells."""
        return [
            block.kind
            for block in self._elements
            if block.shape
            and block.continuum
            and len(block.numbers)
            and dimension(block.shape) == self._dimension
        ]

    def _name(self, kind: str, name: str, places: Indices) -> None:
        self._groups.setdefault((kind, name.upper()), (name, []))[1].append(places)

    def _sets(self, kind: str, numbers: list[Indices], first: int, scope: Scope) -> Sets:
        instances = {} if scope.name else self._instances[kind == "element"]
        return Sets(kind, joined(numbers), first, instances, self._budget, self._left_out)

    def _add_nodes(self, own: Scope, scope: Scope) -> Sets:
        nodes = self._sets("node", [numbers for _, numbers, _ in own.nodes], self._node_count, own)
        self._x.append(scope.placed(np.vstack([np.empty((0, 3)), *(x for _, _, x in own.nodes)])))
        self._node_count += len(self._x[-1])
        for keyword, numbers, _ in own.nodes:
            if name := keyword.parameters.get("NSET"):
                nodes.add(name, nodes.places(numbers))
        x, numbers = self._x[-1], joined([numbers for _, numbers, _ in own.nodes])
        self._node_numbers.append(numbers)
        last = x[nodes.places(numbers) - (self._node_count - len(x))]
        if len(moved := numbers[(x != last).any(axis=1)]):
            self._left_out[f"the first place of node {moved[0]}, which is defined again"] += 1
        return nodes

    def _add_elements(self, scope: Scope, nodes: Sets) -> Sets:
        # The lines of a type that is not read can be mistaken for its numbers.
        known = Lookup(joined([own.numbers for own in scope.elements if own.shape]))
        numbers = [
            own.numbers if own.shape else np.where(known(own.numbers) < 0, own.numbers, -1)
            for own in scope.elements
        ]
        elements = self._sets("element", numbers, int(self._starts[len(self._elements)]), scope)
        for own in scope.elements:
            places, rows = (
                self._starts[len(self._elements)] + np.arange(len(own.numbers)),
                nodes.places(own.nodes),
            )
            if (twice := elements.places(own.numbers) != places).any() and own.continuum:
                raise own.keyword.error(
                    f"has element {own.numbers[twice][0]}, which is defined again"
                )
            optional = np.arange(rows.shape[1]) >= (corner_count(own.shape) if own.shape else 0)
            if (missing := (rows < 0) & ~(optional & (own.nodes == 0))).any():
                raise own.keyword.error(
                    f"gives element {own.numbers[missing.any(axis=1)][0]} the node "
                    f"{own.nodes[missing][0]}, which is not defined"
                )
            self._elements.append(own._replace(nodes=rows))
            if name := own.keyword.parameters.get("ELSET"):
                elements.add(name, places)
        return elements

    def _by_keyword(self, places: Indices) -> list[tuple[Elements, Indices, Indices]]:
        """Each *ELEMENT that has any of some sorted places, with those places and their rows."""
        owners, firsts = np.unique(
            self._starts.searchsorted(places, "right") - 1, return_index=True
        )
        parts = zip(owners, np.split(places, firsts[1:]), strict=False)
        return [(self._elements[k], own, own - self._starts[k]) for k, own in parts]

    def _nodes_of(self, places: Indices) -> Indices:
        nodes = joined([own.nodes[rows].ravel() for own, _, rows in self._by_keyword(places)])
        return np.unique(nodes[nodes >= 0])

    def _surface(
        self, keyword: Keyword, nodes: Sets, elements: Sets, everything: Indices
    ) -> dict[str, Indices]:
        """Its "faces", the elements whose "skin" it has, or its "surface nodes"."""
        kind = in_full(capitals(keyword.parameters.get("TYPE", "ELEMENT")), ("ELEMENT", "NODE"))
        name = keyword.required("NAME")
        lines = [[*keyword.entries(line), ""][:2] for line in keyword.lines]
        if kind == "NODE":
            return {"surface nodes": nodes.named(keyword, [word for word, _ in lines if word])}
        if kind != "ELEMENT" or "CROP" in keyword.parameters:
            self._left_out[f"the surface {name!r}, which lists no faces or nodes"] += 1
            return {}
        by_face: dict[str, list[str]] = {}
        for word, face in lines:
            by_face.setdefault(capitals(face), []).append(word)
        faces, skins = [], []
        for face, words in by_face.items():
            places = elements.named(keyword, [word for word in words if word])
            if not face:
                skins.append(places if all(words) else everything)
            for own, some, rows in self._by_keyword(places):
                lower = self._dimension - dimension(own.shape) if own.shape else None
                if lower == 1 and face in ("", "SPOS", "SNEG"):
                    faces.append(some)
                elif lower == 0 and own.continuum and face not in ("", "INTERIOR"):
                    faces.append(self._add_faces(keyword, own, rows, face))
                    self._face_names.append(8 * some + int(face[1:]))
                elif face or lower != 0:
                    self._left_out[f"the {own.kind} {face or 'faces'} in surface {name!r}"] += 1
        return {"faces": joined(faces)} | ({"skin": joined(skins)} if skins else {})

    def _combined(
        self, keyword: Keyword, found: dict[tuple[str, str], Indices]
    ) -> dict[str, Indices]:
        """The union, the intersection or the difference of earlier surfaces, in the same form."""
        how = in_full(capitals(keyword.parameters["COMBINE"]) or "UNION", _COMBINATIONS)
        known = {key: joined(parts) for key, (_, parts) in self._groups.items()}
        known |= {(kind, name.upper()): places for (kind, name), places in found.items()}
        members = [
            {kind: known[key] for kind in _OF_SURFACES if (key := (kind, name.upper())) in known}
            for name in keyword.words()
        ]
        kinds = {kind for surface in members for kind, places in surface.items() if len(places)}
        if how not in _COMBINATIONS or not all(members) or (how != "UNION" and len(kinds) > 1):
            name = keyword.required("NAME")
            self._left_out[f"the surface {name!r}, whose parts cannot be combined"] += 1
            return {}
        # One face has a place for each surface that names it. The first of those stands for all.
        _, first, same = np.unique(joined(self._face_names), return_index=True, return_inverse=True)
        faces = np.append(np.arange(self._starts[-1]), self._starts[-1] + first[same])
        combined = {}
        for kind in sorted(kinds):
            parts = [surface.get(kind, faces[:0]) for surface in members]
            parts = [faces[places] for places in parts] if kind == "faces" else parts
            self._budget.spend(len(faces) + sum(map(len, parts)))
            combined[kind] = reduce(_COMBINATIONS[how], parts)
        return combined

    def _add_faces(self, keyword: Keyword, own: Elements, rows: Indices, face: str) -> Indices:
        known = {f"S{k + 1}": word for k, word in enumerate(FACES[str(own.shape)].split())}
        if face not in known:
            raise keyword.error(
                f"names the face {face} of a {own.kind}, which has {', '.join(known)}"
            )
        shape, corners = _FACE_SHAPES[len(known[face])], [*map(int, known[face])]
        self._faces.append(
            Block(shape, own.numbers[rows], in_basix_order(shape, own.nodes[rows][:, corners]))
        )
        self._face_count += len(rows)
        return self._starts[-1] + np.arange(self._face_count - len(rows), self._face_count)

    def _notes(self) -> list[str]:
        if not self._left_out:
            return []
        things = [
            f"{count} {name}" if name.endswith("elements") else name
            for name, count in self._left_out.items()
        ]
        # Elements and parts first, as a long list is cut short.
        things.sort(key=lambda words: words.startswith("*"))
        shown = max(30, sum(not words.startswith("*") for words in things))
        more = f" and {len(things) - shown} more keywords" * (len(things) > shown)
        note = f"only the mesh and its sets are read. Left out: {', '.join(things[:shown])}{more}"
        if any(name.upper().replace(" ", "") in _JOINTS for name in self._left_out):
            note += ". Its ties are among those, so only pieces that share nodes are joined"
        return [note]
