/* Newton's method for N equations at each of L points at once. codegen.py includes this once for
   each size, and defines N, and SIZED(name), which tells the copies of a name apart. */

#define L 8
#define MOST_ITERATIONS 400

/* The residual, its Jacobian and whether y is allowed, from the parameters at points first + i. */
typedef void SIZED(Equations)(const double (*p)[W], int first, const double (*y)[L],
                              double (*r)[L], double (*J)[2 * N][L], double* allowed);

#define LANES _Pragma("GCC ivdep") _Pragma("GCC unroll 1") for (int i = 0; i < L; ++i)
#define EACH(k) for (int k = 0; k < N; ++k)

/* Gauss-Jordan: the right half becomes the inverse of the left. Rows are seldom swapped. */
static void SIZED(invert)(double (*A)[2 * N][L])
{
#if N == 2
  LANES {
    const double a = A[0][0][i], b = A[0][1][i], c = A[1][0][i], d = A[1][1][i];
    const double factor = 1 / (a * d - b * c);
    A[0][2][i] = d * factor, A[0][3][i] = -b * factor;
    A[1][2][i] = -c * factor, A[1][3][i] = a * factor;
  }
  return;
#endif
  EACH(j) EACH(k) LANES A[j][N + k][i] = j == k;
  EACH(k) {
    for (int j = k + 1; j < N; ++j)
      for (int i = 0; i < L; ++i)
        if (fabs(A[j][k][i]) > 16 * fabs(A[k][k][i]))
          for (int c = k; c < 2 * N; ++c) {
            const double kept = A[j][c][i];
            A[j][c][i] = A[k][c][i], A[k][c][i] = kept;
          }
    double factor[L];
    LANES factor[i] = 1 / A[k][k][i];
    for (int c = k + 1; c < 2 * N; ++c) LANES A[k][c][i] *= factor[i];
    EACH(j) if (j != k) {
      LANES factor[i] = A[j][k][i];
      for (int c = k + 1; c < 2 * N; ++c) LANES A[j][c][i] -= factor[i] * A[k][c][i];
    }
  }
}

/* The guess is in the first rows of p. `out` gets the solution and the inverse Jacobian, or NaN.

   A step is shortened until it passes Deuflhard's test: the correction that the old Jacobian gives
   at its end must be smaller than the step was. That test ignores how the equations are scaled. */
static void SIZED(find_root)(SIZED(Equations)* equations, const double (*p)[W], int first,
                             double (*out)[W])
{
  double x[N][L], y[N][L], r[N][L], step[N][L], A[N][2 * N][L], inverse[N][N][L] = {{{0}}};
  double allowed[L], share[L], size[L], done[L];
  EACH(k) LANES x[k][i] = y[k][i] = p[k][first + i], step[k][i] = 0;
  LANES share[i] = 1, size[i] = INFINITY, done[i] = 0;

  for (int count = 0, busy = 1; busy && count < MOST_ITERATIONS; ++count) {
    equations(p, first, y, r, A, allowed);
    SIZED(invert)(A);
    /* The guess itself has to be allowed. */
    const double least_share = count ? 2e-12 : INFINITY;
    /* The sizes are squares. */
    double new_step[N][L], old_size[L] = {0}, new_size[L] = {0}, scale[L] = {0}, taken[L];
    EACH(j) {
      double old[L] = {0}, new[L] = {0};
      EACH(k) LANES old[i] += inverse[j][k][i] * r[k][i], new[i] -= A[j][N + k][i] * r[k][i];
      LANES {
        new_step[j][i] = new[i];
        old_size[i] += old[i] * old[i], new_size[i] += new[i] * new[i];
        scale[i] += y[j][i] * y[j][i] / N;
      }
    }
    /* Without branches, so that it is vectorised. */
    LANES {
      const double was = size[i], now = new_size[i], part = share[i];
      const double noise = 1e-18 * (1 + scale[i]);
      /* Small unknowns are found relative to their own size, unless they are on their way to 0. */
      const bool exact = (now < 1e-4 * noise) & ((now <= 4e-22 * scale[i]) | (count > 30));
      const bool falls = (old_size[i] < noise) | (old_size[i] <= (1 - part / 2) * was);
      const bool take = (done[i] == 0) & (allowed[i] > 0) & (now < INFINITY) & falls;
      const bool ends = exact | ((now < noise) & (now > 0.9 * was));
      const bool fails = (done[i] == 0) & (part < least_share);
      const double longer = ends | (part > 0.25) ? 1 : 4 * part;
      share[i] = take ? longer : done[i] == 0 ? part / 2 : part;
      done[i] = take ? (ends ? 1. : 0.) : fails ? -1. : done[i];
      size[i] = take ? now : was, taken[i] = take ? 1. : 0.;
    }
    busy = 0;
    for (int i = 0; i < L; ++i) busy |= done[i] == 0;
    EACH(j) {
      LANES {
        x[j][i] = taken[i] ? y[j][i] : x[j][i];
        step[j][i] = taken[i] ? new_step[j][i] : step[j][i];
        y[j][i] = x[j][i] + share[i] * step[j][i];
      }
      EACH(k) LANES inverse[j][k][i] = taken[i] ? A[j][N + k][i] : inverse[j][k][i];
    }
  }
  EACH(j) {
    LANES out[j][first + i] = done[i] > 0 ? y[j][i] : NAN;
    EACH(k) LANES out[N + N * j + k][first + i] = inverse[j][k][i];
  }
}
