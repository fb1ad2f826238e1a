/* A rank's sparse matrix, from the tangent at the points of its cells. local_matrix.py defines
     FIELDS, SHAPES  the number of fields, and the Shape of each
     POINTS, NODES   those of a cell
     WIDTH           the columns of a cell's matrix
     ENTRIES         the entries of all fields' jets at a point

   A node is one function of one field, and has a row for each of its components, at most three. */

#include <stdint.h>

typedef double vec __attribute__((vector_size(32), aligned(8), may_alias));
/* The tile of a cell's matrix that is summed in registers. Arrays have room to overshoot by one. */
#ifdef __AVX512F__
enum { LANES = 8, VECTORS = WIDTH < 40 ? (WIDTH + 7) / 8 : 5 };
#else
enum { LANES = 4, VECTORS = 3 };
#endif
enum { ROWS = 4, COLUMNS = LANES * VECTORS };
typedef double wide __attribute__((vector_size(8 * LANES), aligned(8), may_alias));

typedef struct {
  int64_t nodes;
  const int64_t* starts;     /* (node + 1): its range in the next two */
  const int32_t* neighbours; /* sorted */
  int32_t* offsets;          /* where each neighbour's columns begin within a row */
  const int32_t* first_rows; /* (node + 1) */
  const int64_t* row_starts; /* (row + 1): its range in the next two */
  int32_t* columns;
  double* values;
} Matrix;

/* Write the offsets and the columns. */
void lay_out(const Matrix* A)
{
  for (int64_t node = 0; node < A->nodes; ++node)
    for (int32_t row = A->first_rows[node]; row < A->first_rows[node + 1]; ++row) {
      int32_t *columns = A->columns + A->row_starts[row], count = 0;
      for (int64_t k = A->starts[node]; k < A->starts[node + 1]; ++k) {
        const int32_t* range = A->first_rows + A->neighbours[k];
        A->offsets[k] = count;
        for (int32_t column = range[0]; column < range[1]; ++column) columns[count++] = column;
      }
    }
}

/* A field has rows for its active components, out of all those that its jets have. */
typedef struct { int components, functions, derivatives, jet_components; } Shape;
static const Shape shapes[FIELDS] = SHAPES;

typedef struct {
  int64_t first_test;   /* 1 if no equation has its test functions' value, and else 0 */
  const double* tables; /* (cell, point, derivative, function) */
  int64_t cell_pitch;   /* 0 if all cells share their tables */
} Field;

#define INLINE static inline __attribute__((always_inline))
#define EACH_FIELD(f) _Pragma("GCC unroll 4") for (int f = 0; f < FIELDS; ++f)
#define UNROLLED _Pragma("GCC unroll 5")
enum { PITCH = (WIDTH + COLUMNS - 1) / COLUMNS * COLUMNS + LANES };

/* C = Tᵀ H, summed over the points and the derivatives of the test functions. */
INLINE void multiply(const Shape test, int first, const double* T, const double* H, double* C)
{
  for (int a = 0; a < test.functions; a += ROWS)
    for (int b = 0; b < WIDTH; b += COLUMNS) {
      wide sums[ROWS][VECTORS] = {0};
      for (int q = 0; q < POINTS; ++q)
        UNROLLED for (int d = 0; d < test.derivatives; ++d) {
          const int r = q * test.derivatives + d;
          if (d < first) continue;
          UNROLLED for (int k = 0; k < ROWS; ++k)
            UNROLLED for (int l = 0; l < VECTORS; ++l)
              sums[k][l] += T[r * test.functions + a + k] * ((const wide*)(H + r * PITCH + b))[l];
        }
      UNROLLED for (int k = 0; k < ROWS; ++k)
        UNROLLED for (int l = 0; l < VECTORS; ++l)
          ((wide*)(C + (a + k) * PITCH + b))[l] = sums[k][l];
    }
}

/* A part of a row of H: an integrand's derivative by each component of each function of a field.
   The loops write past its end, so parts have to be written in order. */
INLINE void differentiate(const Shape trial, const double* restrict T, const double* restrict m,
                          int64_t step, double* restrict row)
{
  const int n = trial.functions;
  UNROLLED for (int j = 0; j < trial.components; ++j) {
    double moduli[4];
    UNROLLED for (int e = 0; e < trial.derivatives; ++e)
      moduli[e] = m[(e * trial.jet_components + j) * step];
    UNROLLED for (int b = 0; b < n; b += 4) {
      vec sum = moduli[0] * *(const vec*)(T + b);
      UNROLLED for (int e = 1; e < trial.derivatives; ++e)
        sum += moduli[e] * *(const vec*)(T + e * n + b);
      *(vec*)(row + j * n + b) = sum;
    }
  }
}

/* Where the columns of each of a cell's nodes begin in the rows of each, or -1. */
void find_offsets(const Matrix* A, int64_t cells, const int32_t* nodes, int32_t* offsets)
{
  for (int64_t cell = 0; cell < cells; ++cell, nodes += NODES)
    for (int a = 0; a < NODES; ++a)
      for (int b = 0; b < NODES; ++b, ++offsets) {
        *offsets = -1;
        if (nodes[a] < 0 || nodes[b] < 0) continue;
        const int64_t* range = A->starts + nodes[a];
        const int32_t* found = A->neighbours + range[0];
        for (int64_t count = range[1] - range[0]; count > 1; count -= count / 2)
          found += found[count / 2] <= nodes[b] ? count / 2 : 0;
        *offsets = A->offsets[found - A->neighbours];
      }
}

/* Add the matrices of some cells. `nodes` has a row for each, in which -1 is no node. The moduli
   have the shape (trial entry, test entry, pitch), and begin at the first of these cells. `H` is
   room for 4 POINTS + NODES + ROWS rows of PITCH numbers, and LANES more. */
void add_cells(const Matrix* A, const Field* fields, int64_t cells, const int32_t* nodes,
               const int32_t* offsets, const double* moduli, int64_t pitch, double* H)
{
  H += -((uintptr_t)H / 8) % LANES; /* so that no vector straddles two lines of the cache */
  double* C = H + 4 * POINTS * PITCH;
  for (int64_t cell = 0; cell < cells; ++cell, moduli += POINTS) {
    const double* tables[FIELDS];
    EACH_FIELD(f) tables[f] = fields[f].tables + cell * fields[f].cell_pitch;
    const double* of_field = moduli;
    EACH_FIELD(f) {
      const Shape test = shapes[f];
      for (int i = 0; i < test.components; ++i) {
        for (int q = 0; q < POINTS; ++q) {
          /* Meanwhile, fetch the rows that the result goes into. */
          for (int a = q; a < test.functions && nodes[a] >= 0; a += POINTS) {
            const double* row = A->values + A->row_starts[A->first_rows[nodes[a]] + i];
            for (int b = 0; b < NODES; ++b) __builtin_prefetch(row + offsets[a * NODES + b] + 1, 1);
          }
          for (int d = fields[f].first_test; d < test.derivatives; ++d) {
            const double* m = of_field + (d * test.jet_components + i) * pitch + q;
            double* row = H + (q * test.derivatives + d) * PITCH;
            EACH_FIELD(g) {
              const Shape trial = shapes[g];
              const double* T = tables[g] + q * trial.derivatives * trial.functions;
              differentiate(trial, T, m, ENTRIES * pitch, row);
              m += trial.derivatives * trial.jet_components * ENTRIES * pitch;
              row += trial.components * trial.functions;
            }
          }
        }
        multiply(test, fields[f].first_test, tables[f], H, C);

        for (int a = 0; a < test.functions && nodes[a] >= 0; ++a) {
          double* row = A->values + A->row_starts[A->first_rows[nodes[a]] + i];
          const double* sums = C + a * PITCH;
          const int32_t* offset = offsets + a * NODES;
          EACH_FIELD(g) {
            const Shape trial = shapes[g];
            for (int b = 0; b < trial.functions && offset[b] >= 0; ++b)
              UNROLLED for (int j = 0; j < trial.components; ++j)
                row[offset[b] + j] += sums[j * trial.functions + b];
            offset += trial.functions, sums += trial.components * trial.functions;
          }
        }
      }
      nodes += test.functions, offsets += test.functions * NODES;
      of_field += test.derivatives * test.jet_components * pitch;
    }
  }
}

/* y = A x. The rows of a node share their columns. */
void product(const Matrix* A, const double* restrict x, double* restrict y)
{
  for (int64_t node = 0; node < A->nodes; ++node) {
    const int32_t row = A->first_rows[node], count = A->first_rows[node + 1] - row;
    const int64_t n = A->row_starts[row + 1] - A->row_starts[row];
    const double* values = A->values + A->row_starts[row];
    const int32_t* columns = A->columns + A->row_starts[row];
    const int64_t second = count > 1 ? n : 0, third = count > 2 ? 2 * n : 0;
    vec sums[3] = {0};
    int64_t k = 0;
    for (; k + 4 <= n; k += 4) {
      const vec xs = {x[columns[k]], x[columns[k + 1]], x[columns[k + 2]], x[columns[k + 3]]};
      UNROLLED for (int l = 0; l < 3; ++l) __builtin_prefetch(values + 3 * (n + k) + 4 * l + 96);
      sums[0] += xs * *(const vec*)(values + k);
      sums[1] += xs * *(const vec*)(values + second + k);
      sums[2] += xs * *(const vec*)(values + third + k);
    }
    UNROLLED for (int i = 0; i < 3; ++i) {
      if (i >= count) break;
      double sum = sums[i][0] + sums[i][1] + sums[i][2] + sums[i][3];
      for (int64_t l = k; l < n; ++l) sum += values[i * n + l] * x[columns[l]];
      y[row + i] = sum;
    }
  }
}
