"""C code that runs a UFL expression over many points with vector instructions.

FFCx differentiates the expression and writes the code for one point. The loop around it is ours:
``fem.Expression`` calls its kernel cell by cell and packs every input first.
"""

import re
from collections.abc import Sequence

import ffcx
import ffcx.compiler
import numpy as np
from ufl.core.expr import Expr

# The inner loop sees W points at unit stride. Other rows, and the last block, go through copies.
_TEMPLATE = """
#include <math.h>
#include <stdbool.h>
#include <stdint.h>

enum {{ W = 64, READS = {reads}, WRITES = {writes} }};
typedef struct {{ double* data; int64_t stride, window; }} Row;
static const int read_from[READS + 1] = {{ {read_from} }};

void run(int64_t origin, int64_t first, int64_t n, const Row* in, const Row* out)
{{
  double x_copy[READS + 1][W], y_copy[WRITES][W], *y[WRITES];
  const double* x[READS + 1];
{uniforms}
  for (int64_t start = first; start < n; start += W) {{
    const int m = n - start < W ? n - start : W;
    for (int k = 0; k < READS; ++k) {{
      const Row row = in[read_from[k]];
      const int64_t stride = row.stride;
      const double* data = row.data + (start - row.window * origin) * stride;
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
      y[k] = row.stride == 1 && m == W ? row.data + start - row.window * origin : y_copy[k];
    }}
#pragma GCC ivdep
#pragma clang loop vectorize(assume_safety)
    for (int i = 0; i < W; ++i) {{
{body}
    }}
    for (int k = 0; k < WRITES; ++k) {{
      const int64_t stride = out[k].stride;
      double* data = out[k].data + (start - out[k].window * origin) * stride;
      if (y[k] == y_copy[k]) for (int i = 0; i < m; ++i) data[i * stride] = y_copy[k][i];
    }}
  }}
}}
"""

#: What the code depends on, apart from the expression.
VERSION = ffcx.__version__ + _TEMPLATE


def point_loop(outputs: Expr, uniform: Sequence[bool]) -> str:
    """The source of ``run(origin, first, n, in, out)``, for the points from first to below n.

    A row that is a window begins at the point `origin`.

    Args:
        outputs: A vector that depends on one vector constant alone. Its last entry is dropped: it
            is there to tie an otherwise constant expression to a domain.
        uniform: For each entry of the constant, whether all points share its value.
    """
    options = ffcx.get_options({"scalar_type": "float64"})
    code = ffcx.compiler.compile_ufl_objects([(outputs, np.zeros((1, 1)))], options=options)[0][1]
    body = code[code.index("{", code.index("void tabulate_tensor")) + 1 :]
    formulas, stores = body.split("for (int iq = 0; iq < 1; ++iq)")
    values = dict(re.findall(r"A\[(?:\d+ \* )?iq(?: \+ (\d+))?\] \+= (.*);", stores))
    writes = outputs.ufl_shape[0] - 1
    body = formulas + "".join(f"y[{k}][i] = {values[str(k)]};\n" for k in range(writes))

    used = sorted({int(k) for k in re.findall(r"\bc\[(\d+)\]", body)})
    varying = [k for k in used if not uniform[k]]
    names = {k: f"u{k}" for k in used} | {k: f"x[{row}][i]" for row, k in enumerate(varying)}
    return _TEMPLATE.format(
        reads=len(varying),
        writes=writes,
        read_from=", ".join(map(str, [*varying, 0])),
        uniforms="\n".join(f"  const double u{k} = *in[{k}].data;" for k in used if uniform[k]),
        body=re.sub(r"\bc\[(\d+)\]", lambda match: names[int(match[1])], body),
    )
