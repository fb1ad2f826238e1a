/* Gauss-Seidel sweeps over the 3×3 blocks of a matrix L + D + U, with L and U in single precision.
   gauss_seidel.py calls this. */

#include <stdint.h>

typedef float vec __attribute__((vector_size(16), aligned(4), may_alias));

/* L or U. A block is stored by columns, and the last one is followed by a spare number. */
typedef struct {
  int64_t* starts; /* (node + 1) */
  int32_t* neighbours;
  float* blocks;
} Triangle;

typedef struct {
  int64_t nodes;
  Triangle lower, upper;
  double* diagonal; /* (node, 3, 3): D and, once Python has inverted it, its inverse */
  vec* x;           /* (node): the result of the last sweep */
} Smoother;

/* Sort the first 3 × nodes rows of a CSR matrix into L, D and U, divided by a scale. Only as many
   columns from `first` count. Without room for the blocks, this only writes where they start.
   `places` has a -1 for each node. */
void split(const Smoother* S, const int64_t* starts, const int32_t* columns, const double* values,
           int64_t first, double scale, int64_t* places)
{
  int64_t counts[2] = {0, 0};
  for (int64_t node = 0; node < S->nodes; ++node) {
    const int64_t begin = starts[3 * node], end = starts[3 * node + 3];
    for (int64_t k = begin, i = 0; k < end; ++k) {
      while (k >= starts[3 * node + i + 1]) ++i;
      const int64_t column = columns[k] - first, other = column / 3, j = column % 3;
      if (column < 0 || other >= S->nodes) continue;
      const Triangle* T = other < node ? &S->lower : &S->upper;
      if (other != node && places[other] < 0) places[other] = counts[other > node]++;
      if (other == node) S->diagonal[9 * node + 3 * i + j] = values[k] / scale;
      else if (T->blocks) {
        T->neighbours[places[other]] = other;
        T->blocks[9 * places[other] + 3 * j + i] = values[k] / scale;
      }
    }
    for (int64_t k = begin; k < end; ++k)
      if (columns[k] >= first && columns[k] < first + 3 * S->nodes) places[(columns[k] - first) / 3] = -1;
    S->lower.starts[node + 1] = counts[0], S->upper.starts[node + 1] = counts[1];
  }
}

static inline vec row_times(const Triangle* T, int64_t node, const vec* x)
{
  vec a = {0}, b = {0}, c = {0};
  for (int64_t k = T->starts[node]; k < T->starts[node + 1]; ++k) {
    const float *block = T->blocks + 9 * k, *own = (const float*)(x + T->neighbours[k]);
    a += *(const vec*)block * own[0];
    b += *(const vec*)(block + 3) * own[1];
    c += *(const vec*)(block + 6) * own[2];
  }
  return a + b + c;
}

static inline void relax(const Smoother* S, const Triangle* T, int64_t node, const double* b)
{
  const vec known = row_times(T, node, S->x);
  const double r[3] = {b[0] - known[0], b[1] - known[1], b[2] - known[2]};
  const double* M = S->diagonal + 9 * node;
  vec x = {0};
#pragma GCC unroll 3
  for (int i = 0; i < 3; ++i) x[i] = M[3 * i] * r[0] + M[3 * i + 1] * r[1] + M[3 * i + 2] * r[2];
  S->x[node] = x;
}

/* x = (D + L)⁻¹ b, and b becomes its residual. */
void forward(const Smoother* S, double* b)
{
  for (int64_t node = 0; node < S->nodes; ++node) relax(S, &S->lower, node, b + 3 * node);
  for (int64_t node = 0; node < S->nodes; ++node) {
    const vec left = row_times(&S->upper, node, S->x);
    b[3 * node] = -left[0], b[3 * node + 1] = -left[1], b[3 * node + 2] = -left[2];
  }
}

/* x = (D + U)⁻¹ b. */
void backward(const Smoother* S, const double* b)
{
  for (int64_t node = S->nodes; node--;) {
    const float* ahead = S->upper.blocks + 9 * S->upper.starts[node > 4 ? node - 4 : 0];
    for (int k = 0; k < 8; ++k) __builtin_prefetch(ahead + 16 * k);
    relax(S, &S->upper, node, b + 3 * node);
  }
}
