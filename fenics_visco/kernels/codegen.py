"""C code that runs a graph of scalar operations over many points with vector instructions."""

import math
from collections.abc import Mapping, Sequence

from fenics_visco.algebra.elimination import preaccumulated
from fenics_visco.algebra.graph import OPERATIONS, TRUTHS, Node, dependents, in_order
from fenics_visco.kernels.compiler import c_source

_HEAD = """
#include <math.h>
#include <stdbool.h>
#include <stdint.h>

enum {{ W = 64, READS = {reads}, WRITES = {writes} }};
typedef struct {{ const int64_t* base; int64_t offset, stride, window; }} Row;
static inline double* data_of(Row row) {{ return (double*)(*row.base + row.offset); }}
"""

# The inner loop sees W points at unit stride. Other rows, and the last block, go through copies.
_RUN = """
void run(int64_t origin, int64_t first, int64_t n, const Row* in, const Row* out)
{{
  double x_copy[READS + 1][W], y_copy[WRITES][W], *y[WRITES];
  const double* x[READS + 1];
{uniforms}
  for (int64_t start = first; start < n; start += W) {{
    const int m = n - start < W ? n - start : W;
    for (int k = 0; k < READS; ++k) {{
      const Row row = in[k];
      const int64_t stride = row.stride;
      const double* data = data_of(row) + (start - row.window * origin) * stride;
      /* There are more rows than the processor follows on its own. Interleaved ones share this. */
      const double* next = data + W * (stride + (stride > 1 ? k % stride : 0));
      for (int i = 0; i < W && !row.window; i += 8) __builtin_prefetch(next + i);
      x[k] = stride == 1 && m == W ? data : x_copy[k];
      if (m < W) for (int i = 0; i < W; ++i) x_copy[k][i] = data[(i < m ? i : 0) * stride];
      else if (stride != 1)
#pragma GCC unroll 8
        for (int i = 0; i < W; ++i) x_copy[k][i] = data[i * stride];
    }}
    for (int k = 0; k < WRITES; ++k) {{
      const Row row = out[k];
      y[k] = row.stride == 1 && m == W ? data_of(row) + start - row.window * origin : y_copy[k];
    }}
{body}
    for (int k = 0; k < WRITES; ++k) {{
      const int64_t stride = out[k].stride;
      double* data = data_of(out[k]) + (start - out[k].window * origin) * stride;
      if (y[k] == y_copy[k]) for (int i = 0; i < m; ++i) data[i * stride] = y_copy[k][i];
    }}
  }}
}}
"""

_LOOP = """
#pragma GCC ivdep
#pragma clang loop vectorize(assume_safety)
for (int i = 0; i < {count}; ++i) {{
{body}
}}
"""

# A few points at a time, so that what the directions share stays in the cache.
_DIRECTIONS = """
enum {{ PART = 4 }};
for (int at = 0; at < m; at += PART) {{
  double shared[{kept}][PART];
  {common}
  for (int d = 0; d < {count}; ++d) {{
    double* const* z = y + d * {outputs};
    {units}
    {each}
  }}
}}
"""

_SOLVER = """
#define N {n}
#define SIZED(name) name##{n}
{source}
#undef N
#undef SIZED
"""

_EQUATIONS = """
static void {name}(const double (*restrict p)[W], int first, const double (*restrict y)[L],
  double (*restrict r)[L], double (*restrict J)[2 * {n}][L], double* restrict allowed)
{{{loop}}}
"""

_ROOT = """
double {parts}[{used}][W];
{{
  double p[{count}][W], solution[{n} + {n} * {n}][W];
  {loop}
  for (int at = 0; at < m; at += L) find_root{n}({name}, p, at, solution);
  for (int i = 0; i < W; ++i) {{
    const int at = i < m ? i : 0;
    {copies}
  }}
}}
"""


def point_loop(
    outputs: Sequence[Node],
    varying: Sequence[Node],
    uniform: Sequence[Node],
    directions: Sequence[Node | None] = (),
) -> str:
    """The source of ``run(origin, first, n, in, out)``, for the points from first to below n.

    A row that is a window begins at the point `origin`.

    Args:
        outputs: What the rows of `out` get.
        varying: The nodes that the first rows of `in` hold, with a value for each point.
        uniform: Those that the other rows hold, with one value for all.
        directions: If there are any, `out` gets the outputs once for each, with that node at 1 and
            the others at 0. None stands for a node that the outputs do not depend on.
    """
    names = {node: f"x[{k}][i]" for k, node in enumerate(varying)}
    nodes = in_order(outputs, names)
    shared = {node: f"*data_of(in[{len(varying) + k}])" for k, node in enumerate(uniform)}
    hoisted = set(uniform)
    for node in nodes:
        if node.op == "number" or (node.op in OPERATIONS and hoisted.issuperset(node.operands)):
            hoisted.add(node)
    uniforms = [f"const double c{k} = {shared[node]};" for k, node in enumerate(uniform)]
    names |= {node: f"c{k}" for k, node in enumerate(uniform)}
    uniforms.append(_formulas([node for node in nodes if node in hoisted], names, "u"))

    functions: dict[tuple[int, str], str] = {}
    body = ""
    for k, root in enumerate(node for node in nodes if node.op == "root"):
        parts = [node for node in nodes if node.op == "part" and node.operands[0] is root]
        body += _root(root, parts, f"part{k}", names, functions)
        names |= {node: f"part{k}[{row}][i]" for row, node in enumerate(parts)}
    if directions:
        body += _for_each_direction(outputs, names, directions)
    else:
        body += _loop({f"y[{k}][i]": node for k, node in enumerate(outputs)}, names, "W")
    return "".join(
        [
            _HEAD.format(reads=len(varying), writes=len(outputs) * max(len(directions), 1)),
            *map(_solver, sorted({n for n, _ in functions})),
            *(
                _EQUATIONS.format(name=name, n=n, loop=loop)
                for (n, loop), name in functions.items()
            ),
            _RUN.format(uniforms="\n".join(uniforms), body=body),
        ]
    )


def _for_each_direction(
    outputs: Sequence[Node], names: Mapping[Node, str], directions: Sequence[Node | None]
) -> str:
    """The code that does once for each point what all directions share, and the rest for each."""
    units = {node: f"(double)(d == {k})" for k, node in enumerate(directions) if node is not None}
    outputs = preaccumulated(outputs, units, names)
    nodes = in_order(outputs, names)
    directed = dependents([*units, *nodes], units.__contains__)
    used = [*(x for node in nodes if node in directed for x in node.operands), *outputs]
    shared = dict.fromkeys(x for x in used if not (x in directed or x in names or x.op == "number"))
    kept = {node: f"shared[{k}][i]" for k, node in enumerate(shared)}
    known = {node: name.replace("[i]", "[at + i]") for node, name in names.items()}
    return _DIRECTIONS.format(
        kept=len(kept) + 1,
        common=_loop({place: node for node, place in kept.items()}, known, "PART"),
        count=len(directions),
        outputs=len(outputs),
        units="".join(f"const double d{k} = {text};" for k, text in enumerate(units.values())),
        each=_loop(
            {f"z[{k}][at + i]": node for k, node in enumerate(outputs)},
            known | kept | {node: f"d{k}" for k, node in enumerate(units)},
            "PART",
        ),
    )


def _solver(n: int) -> str:
    """Newton's method for n equations."""
    return _SOLVER.format(n=n, source=c_source("roots.c"))


def _root(
    root: Node,
    parts: list[Node],
    array: str,
    names: dict[Node, str],
    functions: dict[tuple[int, str], str],
) -> str:
    """The code that puts parts of a root into an array. Like equations share one function."""
    n = root.datum
    guess, system = root.operands[:n], root.operands[n:]
    nodes = in_order(system, names)
    inner = dependents(nodes, lambda node: node.op == "unknown")
    used = [x for node in nodes if node in inner for x in node.operands] + list(system)
    parameters = [*guess, *dict.fromkeys(x for x in used if x not in inner and x.op != "number")]

    own = {node: f"p[{k}][first + i]" for k, node in enumerate(parameters) if k >= n}
    own |= {node: f"y[{node.datum}][i]" for node in inner if node.op == "unknown"}
    places = [f"r[{k}][i]" for k in range(n)] + [f"J[{k // n}][{k % n}][i]" for k in range(n * n)]
    loop = _loop(dict(zip([*places, "allowed[i]"], system, strict=True)), own, "L")
    return _ROOT.format(
        n=n,
        parts=array,
        used=len(parts),
        count=len(parameters),
        loop=_loop({f"p[{k}][i]": node for k, node in enumerate(parameters)}, names, "W"),
        name=functions.setdefault((n, loop), f"equations{len(functions)}"),
        copies="".join(f"{array}[{k}][i] = solution[{x.datum}][at];" for k, x in enumerate(parts)),
    )


def _loop(outputs: Mapping[str, Node], known: Mapping[Node, str], count: str) -> str:
    names = dict(known)
    formulas = _formulas(in_order(outputs.values(), known), names, "v")
    # GCC does not vectorise the plain conversion of a truth value to a double.
    stores = "".join(
        f"\n{place} = {names[node]}{' ? 1.0 : 0.0' * (node.op in TRUTHS)};"
        for place, node in outputs.items()
    )
    return _LOOP.format(count=count, body=formulas + stores)


def _formulas(nodes: Sequence[Node], names: dict[Node, str], prefix: str) -> str:
    """A line for each operation, whose result is entered into `names`."""
    lines: list[str] = []
    for node in nodes:
        if node.op == "number":
            special = f"({'-' * (node.datum < 0)}{'NAN' if math.isnan(node.datum) else 'INFINITY'})"
            names[node] = f"({node.datum!r})" if math.isfinite(node.datum) else special
        elif node not in names:
            names[node] = f"{prefix}{len(lines)}"
            formula = OPERATIONS[node.op][1].format(*(names[x] for x in node.operands))
            kind = "bool" if node.op in TRUTHS else "double"
            lines.append(f"const {kind} {names[node]} = {formula};")
    return "\n".join(lines)
