/* A rank's sparse matrix, from the tangent at the points of its cells. local_matrix.py calls this.

   A node is one function of one field, and has a row for each of the field's components. */

#include <stdint.h>
#include <stdlib.h>
#include <string.h>

typedef double vec __attribute__((vector_size(32), aligned(8), may_alias));
/* The tile of a cell's matrix that is summed in registers. Arrays have room to overshoot by one. */
enum { ROWS = 4, COLUMNS = 12 };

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

typedef struct {
  int64_t components, functions, derivatives;
  int64_t first_entry;          /* in the moduli, of its entries (derivative, component) */
  int64_t first_test, first_trial; /* 1 if the moduli of its value are all zero, and else 0 */
  const double* tables;         /* (cell, point, derivative, function) */
  int64_t cell_pitch;           /* 0 if all cells share their tables */
} Field;

/* C = Tᵀ H, summed over the points and the derivatives of the test functions. */
static void multiply(const Field* test, const double* T, int64_t points, const double* H,
                     int64_t pitch, double* C)
{
  const int64_t n = test->functions, derivatives = test->derivatives;
  for (int64_t a = 0; a < n; a += ROWS)
    for (int64_t b = 0; b + COLUMNS <= pitch; b += COLUMNS) {
      vec sums[ROWS][COLUMNS / 4] = {0};
      for (int64_t q = 0; q < points; ++q)
        for (int64_t r = q * derivatives + test->first_test; r < (q + 1) * derivatives; ++r) {
          const vec* h = (const vec*)(H + r * pitch + b);
#pragma GCC unroll 4
          for (int k = 0; k < ROWS; ++k)
#pragma GCC unroll 3
            for (int l = 0; l < COLUMNS / 4; ++l) sums[k][l] += T[r * n + a + k] * h[l];
        }
#pragma GCC unroll 4
      for (int k = 0; k < ROWS; ++k)
#pragma GCC unroll 3
        for (int l = 0; l < COLUMNS / 4; ++l) ((vec*)(C + (a + k) * pitch + b))[l] = sums[k][l];
    }
}

/* One row of H: the derivative of an integrand by each component of each function of a field. */
static inline double* differentiate(const Field* trial, const double* T, const double* moduli,
                                    int64_t step, double* row)
{
  const int64_t n = trial->functions, components = trial->components;
  for (int64_t j = 0; j < components; ++j, row += n) {
    const double* m = moduli + (trial->first_entry + j) * step;
    if (trial->derivatives == 1) {
      for (int64_t b = 0; b < n; b += 4) *(vec*)(row + b) = m[0] * *(const vec*)(T + b);
      continue;
    }
    const int64_t next = components * step;
    const double m0 = trial->first_trial ? 0 : m[0], m1 = m[next], m2 = m[2 * next], m3 = m[3 * next];
    for (const double *t = T, *end = T + n; t < end; t += 4)
      *(vec*)(row + (t - T)) = m0 * *(const vec*)t + m1 * *(const vec*)(t + n)
                               + m2 * *(const vec*)(t + 2 * n) + m3 * *(const vec*)(t + 3 * n);
  }
  return row;
}

static inline int32_t offset_of(const Matrix* A, int32_t node, int32_t neighbour)
{
  const int32_t* found = A->neighbours + A->starts[node];
  for (int64_t count = A->starts[node + 1] - A->starts[node]; count > 1; count -= count / 2)
    found += found[count / 2] <= neighbour ? count / 2 : 0;
  return A->offsets[found - A->neighbours];
}

/* Add the matrices of some cells. `nodes` has a row for each, in which -1 is no node. The moduli
   have the shape (trial entry, test entry, pitch), and begin at the first of these cells.
   Returns 1 if there is no memory. */
int add_cells(const Matrix* A, const Field* fields, int64_t count, int64_t cells, int64_t points,
              const int32_t* nodes, const double* moduli, int64_t entries, int64_t moduli_pitch)
{
  int64_t size = 0, width = 0;
  for (const Field* f = fields; f < fields + count; ++f)
    size += f->functions, width += f->functions * f->components;
  const int64_t pitch = (width + COLUMNS - 1) / COLUMNS * COLUMNS + 4, step = entries * moduli_pitch;
  double* H = calloc((4 * points + size + ROWS) * pitch + size * size, sizeof(double));
  if (!H) return 1;
  double* C = H + 4 * points * pitch;
  int32_t* offsets = (int32_t*)(C + (size + ROWS) * pitch);

  for (int64_t cell = 0; cell < cells; ++cell, nodes += size, moduli += points) {
    for (int64_t a = 0; a < size; ++a)
      for (int64_t b = 0; b < size; ++b)
        offsets[a * size + b] = nodes[a] < 0 || nodes[b] < 0 ? -1 : offset_of(A, nodes[a], nodes[b]);
    int64_t first = 0;
    for (const Field* test = fields; test < fields + count; first += test++->functions)
      for (int64_t i = 0; i < test->components; ++i) {
        for (int64_t q = 0; q < points; ++q)
          for (int64_t d = test->first_test; d < test->derivatives; ++d) {
            const double* m = moduli + (test->first_entry + d * test->components + i) * moduli_pitch;
            double* row = H + (q * test->derivatives + d) * pitch;
            for (const Field* f = fields; f < fields + count; ++f) {
              const double* T = f->tables + cell * f->cell_pitch + q * f->derivatives * f->functions;
              row = differentiate(f, T, m + q, step, row);
            }
          }
        multiply(test, test->tables + cell * test->cell_pitch, points, H, pitch, C);

        for (int64_t a = 0; a < test->functions; ++a) {
          if (nodes[first + a] < 0) continue;
          double* row = A->values + A->row_starts[A->first_rows[nodes[first + a]] + i];
          const double* sums = C + a * pitch;
          const int32_t* offset = offsets + (first + a) * size;
          for (const Field* f = fields; f < fields + count; offset += f++->functions)
            for (int64_t j = 0; j < f->components; ++j, sums += f->functions)
              for (int64_t b = 0; b < f->functions; ++b)
                if (offset[b] >= 0) row[offset[b] + j] += sums[b];
        }
      }
  }
  free(H);
  return 0;
}
