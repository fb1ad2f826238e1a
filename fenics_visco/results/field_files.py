"""Fields over time, in files for ParaView."""

from collections.abc import Sequence
from xml.etree import ElementTree

import basix
import basix.ufl
import dolfinx
from dolfinx import fem, io

from fenics_visco.problem import Problem
from fenics_visco.ranks import on_every_rank, ranks_of
from fenics_visco.results.output import Output
from fenics_visco.results.recovery import check_field, field


def check_request(problem: Problem, names: Sequence[str], file_format: str) -> None:
    """Raise unless these fields can be written in this format."""
    if file_format not in ("vtx", "pvd"):
        raise ValueError(f"field_format must be 'vtx' or 'pvd', not {file_format!r}")
    if names and file_format == "vtx" and not dolfinx.has_adios2:
        raise ValueError("this DOLFINx has no ADIOS2 to write VTX files: use field_format='pvd'")
    for name in names:
        check_field(problem, name)


class FieldFiles:
    """Writes frames of some fields, all at the velocity's degree. All of it is collective."""

    def __init__(
        self, problem: Problem, output: Output, names: Sequence[str], file_format: str
    ) -> None:
        self._problem, self._output = problem, output
        mesh = problem.space.mesh
        degree = problem.velocity.function_space.element.basix_element.degree
        # A file has one element for all fields, and stresses jump between materials.
        jumps = problem._model.division.count > 1
        self._functions = []
        for name in dict.fromkeys(names):
            # VTK takes the nodes of a cell to be evenly spaced.
            shape, variant = field(problem, name).ufl_shape, basix.LagrangeVariant.equispaced
            element = basix.ufl.element(
                "P", mesh.basix_cell(), degree, variant, shape=shape or None, discontinuous=jumps
            )
            self._functions.append(fem.Function(fem.functionspace(mesh, element), name=name))

        # DOLFINx cannot append to either kind of file, so a continued run begins a new part.
        output.parts += 1
        self._written = 0
        if file_format == "vtx":
            path = output.folder / (
                "fields.bp" if output.parts == 1 else f"fields_{output.parts}.bp"
            )
            self._file = io.VTXWriter(
                ranks_of(mesh), path, self._functions, "BP4", io.VTXMeshPolicy.reuse
            )
        else:
            self._stem = f"fields_vtk/part{output.parts}_"
            with on_every_rank(ranks_of(mesh)):
                (output.folder / "fields_vtk").mkdir(exist_ok=True)
            self._file = io.VTKFile(ranks_of(mesh), output.folder / f"{self._stem}.pvd", "w")

    def write(self) -> None:
        """Add the present state."""
        time, frames = self._problem.time, self._output.frames
        if isinstance(self._file, io.VTKFile) and frames and frames[-1][0] == time:
            return
        for function in self._functions:
            function.interpolate(field(self._problem, function.name))
        if not isinstance(self._file, io.VTKFile):
            self._file.write(time)
            return
        self._file.write_function(self._functions, time)
        frames.append((time, f"{self._stem}{self._written:06d}.pvtu"))
        self._written += 1
        with on_every_rank(self._output.comm):
            if self._output.comm.rank == 0:
                self._write_index()

    def close(self) -> None:
        """Finish the files."""
        self._file.close()

    def _write_index(self) -> None:
        """One .pvd for all parts. DOLFINx writes its own only on closing, which a kill prevents."""
        root = ElementTree.Element("VTKFile", type="Collection", version="1.0")
        collection = ElementTree.SubElement(root, "Collection")
        for time, name in self._output.frames:
            ElementTree.SubElement(collection, "DataSet", timestep=repr(time), part="0", file=name)
        ElementTree.indent(root)
        draft = self._output.folder / "fields.pvd.new"
        ElementTree.ElementTree(root).write(draft, xml_declaration=True)
        draft.replace(draft.with_suffix(""))
