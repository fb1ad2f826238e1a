/* From coefficients to jets at the points and back, for one element. fields.py defines
     COMPONENTS  the field's components
     DIMENSION   the cell's
     TENSOR      1 if nodes and points form grids, so that the sums can be factorised
     N, Q        nodes and points: in a direction if TENSOR, else in the cell
     SPLINE      1 if the coefficients are those of splines, not values at the nodes
     RATIONAL    1 if those splines have weights
   One vector holds the same quantity of LANES cells. */

#include <stdint.h>
#include <string.h>

/* Vectors wider than the processor's own would go through memory. */
#ifdef __AVX512F__
#define LANES 8
#define OF_LANES(f) (vec){f(0), f(1), f(2), f(3), f(4), f(5), f(6), f(7)}
#else
#define LANES 4
#define OF_LANES(f) (vec){f(0), f(1), f(2), f(3)}
#endif

enum { GROUP = 8, PITCH = GROUP / LANES };
#define IN_CELL(n) (!TENSOR ? n : DIMENSION == 2 ? n * n : n * n * n)
enum { NODES = IN_CELL(N), POINTS = IN_CELL(Q) };
enum { MOST = NODES > POINTS ? NODES : POINTS };
typedef double vec __attribute__((vector_size(8 * LANES), aligned(8), may_alias));

/* Arrays over the cells have the shape (group of GROUP cells, ..., cell). */
typedef struct {
  double* coefficients;   /* (column, component) */
  const int32_t* columns; /* for each cell, (function) */
  const double* tables;   /* (derivative, point, node): those of a line, or of the cell */
  const double* gains;    /* for each derivative, from a load's square to its forces'; or null */
  const vec* lines;       /* for each cell, (direction, node, function) */
  const vec* weights;     /* for each cell, those of the functions, then 1 / W at the nodes */
} Basis;

/* out[b, i, a] (+)= Σ T[i, j] in[b, j, a], where T is the table or its transpose. */
static inline __attribute__((always_inline)) void
contract(const double* table, int transposed, int before, int after, const vec* restrict in,
         vec* restrict out, int add)
{
  const int m = transposed ? N : Q, n = transposed ? Q : N;
  for (int b = 0; b < before; ++b)
    for (int a = 0; a < after; ++a)
#pragma GCC unroll 4
      for (int i = 0; i < m; ++i) {
        vec sum = add ? out[(b * m + i) * after + a] : (vec){0};
#pragma GCC unroll 8
        for (int j = 0; j < n; ++j)
          sum += table[transposed ? j * N + i : i * N + j] * in[(b * n + j) * after + a];
        out[(b * m + i) * after + a] = sum;
      }
}

static void to_points(const double* T, int derivatives, const vec* u, vec jet[4][POINTS])
{
  if (!TENSOR) {
    for (int d = 0; d < derivatives; ++d) contract(T + d * Q * N, 0, 1, 1, u, jet[d], 0);
    return;
  }
  /* Along z, then y, then x, sharing what the derivatives have in common. */
  const double* D = T + Q * N;
  vec z[2][MOST], y[4][MOST];
  if (DIMENSION == 2) {
    for (int d = 0; d < derivatives; ++d) {
      if (d != 1) contract(d == 2 ? D : T, 0, N, 1, u, y[d], 0);
      contract(d == 1 ? D : T, 0, 1, Q, y[d == 1 ? 0 : d], jet[d], 0);
    }
    return;
  }
  for (int d = 0; d < (derivatives > 1 ? 2 : 1); ++d) contract(d ? D : T, 0, N * N, 1, u, z[d], 0);
  for (int d = 0; d < derivatives; ++d) {
    if (d != 1) contract(d == 2 ? D : T, 0, N, Q, z[d == 3], y[d], 0);
    contract(d == 1 ? D : T, 0, 1, Q * Q, y[d == 1 ? 0 : d], jet[d], 0);
  }
}

static void from_points(const double* T, int derivatives, vec loads[4][POINTS], vec* u)
{
  if (!TENSOR) {
    for (int d = 0; d < derivatives; ++d) contract(T + d * Q * N, 1, 1, 1, loads[d], u, d > 0);
    return;
  }
  const double* D = T + Q * N;
  vec z[2][MOST], y[4][MOST];
  for (int d = 0; d < derivatives; ++d)
    contract(d == 1 ? D : T, 1, 1, POINTS / Q, loads[d], y[d == 1 ? 0 : d], d == 1);
  if (DIMENSION == 2) {
    for (int d = 0; d < derivatives; d += 2) contract(d ? D : T, 1, N, 1, y[d], u, d);
    return;
  }
  for (int d = 0; d < derivatives; ++d)
    if (d != 1) contract(d == 2 ? D : T, 1, N, Q, y[d], z[d == 3], d == 2);
  for (int d = 0; d < (derivatives > 1 ? 2 : 1); ++d) contract(d ? D : T, 1, N * N, 1, z[d], u, d);
}

/* u = E u for these cells, or its transpose, one direction at a time. */
static inline __attribute__((always_inline)) void
extract(const Basis* B, int64_t cell, int transposed, vec* u)
{
  const int64_t group = cell / GROUP, part = cell % GROUP / LANES;
  const vec* weights = B->weights + group * 2 * NODES * PITCH + part;
  for (int n = 0; RATIONAL && n < NODES; ++n) u[n] *= weights[(transposed * NODES + n) * PITCH];
  for (int d = 0, after = NODES / N; d < DIMENSION; ++d, after /= N) {
    const vec* E = B->lines + (group * DIMENSION + d) * N * N * PITCH + part;
    for (vec* plane = u; plane < u + NODES; plane += N * after)
      for (vec* line = plane; line < plane + after; ++line) {
        vec sums[N] = {{0}};
#pragma GCC unroll 8
        for (int j = 0; j < N; ++j)
#pragma GCC unroll 8
          for (int i = 0; i < N; ++i)
            sums[i] += E[(transposed ? j * N + i : i * N + j) * PITCH] * line[j * after];
#pragma GCC unroll 8
        for (int i = 0; i < N; ++i) line[i * after] = sums[i];
      }
  }
  for (int n = 0; RATIONAL && n < NODES; ++n) u[n] *= weights[(!transposed * NODES + n) * PITCH];
}

/* A field and a jet of it: (derivative, component, pitch), for all cells or for one window. */
typedef struct Part {
  double (*act)(const struct Part*, int64_t first, int64_t last);
  const Basis* basis;
  double* jet;
  int64_t derivatives, pitch, window;
} Part;

static inline double* row_of(const Part* P, int d, int c, int64_t cell, int64_t first)
{
  return P->jet + (d * COMPONENTS + c) * P->pitch + (cell - P->window * first) * POINTS;
}

#define COEFFICIENT(l) B->coefficients[(int64_t)columns[n * GROUP + l] * COMPONENTS + c]
/* The first points of tiles that cover all points; the last tile may overlap the one before. */
#define FOR_TILES(q) \
  for (int end = LANES, q = 0; end < POINTS + LANES; \
       end += LANES, q = (end < POINTS ? end : POINTS) - LANES)

#ifdef __clang__
#define SHUFFLE __builtin_shufflevector
#else
typedef int64_t mask __attribute__((vector_size(8 * LANES)));
#define SHUFFLE(a, b, ...) __builtin_shuffle(a, b, (mask){__VA_ARGS__})
#endif

/* Transpose a square tile in registers. Entry by entry, this would cost more than the sums. */
static inline __attribute__((always_inline)) void
transpose(const double* in, int in_pitch, double* out, int out_pitch)
{
  vec a[LANES], b[LANES];
  for (int i = 0; i < LANES; ++i) a[i] = *(const vec*)(in + i * in_pitch);
#if LANES == 4
  const vec even[2] = {SHUFFLE(a[0], a[1], 0, 4, 2, 6), SHUFFLE(a[2], a[3], 0, 4, 2, 6)};
  const vec odd[2] = {SHUFFLE(a[0], a[1], 1, 5, 3, 7), SHUFFLE(a[2], a[3], 1, 5, 3, 7)};
  b[0] = SHUFFLE(even[0], even[1], 0, 1, 4, 5), b[2] = SHUFFLE(even[0], even[1], 2, 3, 6, 7);
  b[1] = SHUFFLE(odd[0], odd[1], 0, 1, 4, 5), b[3] = SHUFFLE(odd[0], odd[1], 2, 3, 6, 7);
#else
  for (int i = 0; i < 8; i += 2) {
    b[i] = SHUFFLE(a[i], a[i + 1], 0, 8, 2, 10, 4, 12, 6, 14);
    b[i + 1] = SHUFFLE(a[i], a[i + 1], 1, 9, 3, 11, 5, 13, 7, 15);
  }
  for (int k = 0; k < 4; ++k) {
    const int i = k + (k & 2);
    a[i] = SHUFFLE(b[i], b[i + 2], 0, 1, 8, 9, 4, 5, 12, 13);
    a[i + 2] = SHUFFLE(b[i], b[i + 2], 2, 3, 10, 11, 6, 7, 14, 15);
  }
  for (int i = 0; i < 4; ++i) {
    b[i] = SHUFFLE(a[i], a[i + 4], 0, 1, 2, 3, 8, 9, 10, 11);
    b[i + 4] = SHUFFLE(a[i], a[i + 4], 4, 5, 6, 7, 12, 13, 14, 15);
  }
#endif
  for (int i = 0; i < LANES; ++i) *(vec*)(out + i * out_pitch) = b[i];
}

/* Fill the jet from the coefficients, in the cells from first, a multiple of GROUP, to last. */
double evaluate(const Part* P, int64_t first, int64_t last)
{
  const Basis* B = P->basis;
  for (int64_t cell = first; cell < last; cell += LANES) {
    const int lanes = last - cell < LANES ? last - cell : LANES;
    const int32_t* columns = B->columns + cell / GROUP * GROUP * NODES + cell % GROUP;
    for (int c = 0; c < COMPONENTS; ++c) {
      vec u[NODES], jet[4][POINTS];
      for (int n = 0; n < NODES; ++n) u[n] = OF_LANES(COEFFICIENT);
      if (SPLINE) extract(B, cell, 0, u);
      to_points(B->tables, P->derivatives, u, jet);
      for (int d = 0; d < P->derivatives; ++d) {
        double* row = row_of(P, d, c, cell, first);
        if (lanes == LANES && POINTS >= LANES)
          FOR_TILES(q) transpose((const double*)&jet[d][q], LANES, row + q, POINTS);
        else
          for (int l = 0; l < lanes; ++l)
            for (int q = 0; q < POINTS; ++q) row[l * POINTS + q] = jet[d][q][l];
      }
    }
  }
  return 0;
}

/* Add the transpose of evaluate to the coefficients. Returns about the sum of its squared terms. */
double integrate(const Part* P, int64_t first, int64_t last)
{
  const Basis* B = P->basis;
  vec squares = {0};
  for (int64_t cell = first; cell < last; cell += LANES) {
    const int lanes = last - cell < LANES ? last - cell : LANES;
    const int32_t* columns = B->columns + cell / GROUP * GROUP * NODES + cell % GROUP;
    for (int c = 0; c < COMPONENTS; ++c) {
      vec u[NODES], loads[4][POINTS];
      if (lanes < LANES) memset(loads, 0, sizeof loads);
      for (int d = 0; d < P->derivatives; ++d) {
        const double* row = row_of(P, d, c, cell, first);
        if (lanes == LANES && POINTS >= LANES)
          FOR_TILES(q) transpose(row + q, POINTS, (double*)&loads[d][q], LANES);
        else
          for (int l = 0; l < lanes; ++l)
            for (int q = 0; q < POINTS; ++q) loads[d][q][l] = row[l * POINTS + q];
      }
      from_points(B->tables, P->derivatives, loads, u);
      for (int d = 0; B->gains && d < P->derivatives; ++d) {
        vec sum = {0};
        for (int q = 0; q < POINTS; ++q) sum += loads[d][q] * loads[d][q];
        squares += B->gains[d] * sum;
      }
      if (SPLINE) extract(B, cell, 1, u);
      for (int l = 0; l < lanes; ++l)
#pragma GCC unroll 8
        for (int n = 0; n < NODES; ++n) COEFFICIENT(l) += u[n][l];
    }
  }
  double total = 0;
  for (int l = 0; l < LANES; ++l) total += squares[l];
  return total;
}

/* The code for one range of the points. */
typedef struct {
  int64_t begin, end;
  void (*run)(int64_t origin, int64_t first, int64_t n, const void* in, const void* out);
  const void *in, *out;
} Piece;

typedef struct {
  int64_t cells, window, inputs, outputs, pieces;
  const Piece* kernel;
  Part parts[];
} Sweep;

/* Evaluate, run a point kernel and integrate, a window of cells at a time, within the cache. */
double sweep(const Sweep* S)
{
  double squares = 0;
  for (int64_t first = 0; first < S->cells; first += S->window) {
    const int64_t last = first + S->window < S->cells ? first + S->window : S->cells;
    const Part* P = S->parts;
    for (; P < S->parts + S->inputs; ++P) P->act(P, first, last);
    const int64_t from = first * POINTS, to = last * POINTS;
    for (const Piece* K = S->kernel; K < S->kernel + S->pieces; ++K)
      K->run(from, K->begin > from ? K->begin : from, K->end < to ? K->end : to, K->in, K->out);
    for (; P < S->parts + S->inputs + S->outputs; ++P) squares += P->act(P, first, last);
  }
  return squares;
}
