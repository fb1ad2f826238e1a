/* The search for the facets that each point of a surface may touch. See contact/search.py.

   A tree of bounding boxes gives the facets near a facet. Each of its points is then projected onto
   those, by Newton's method for the closest point.

   These macros come first:
     DIM      the number of a facet's coordinates, 1 or 2
     SIMPLEX  whether a facet is a triangle
     DEGREE   the degree of its functions
     NODES    the number of its nodes, which is also that of its monomials
     POINTS   the number of its points

   With DIM = 1 the second tangent is the z axis, along which nothing changes. */

#include <math.h>
#include <stdint.h>
#include <stdlib.h>

/* A value, its two slopes, and its second derivatives 11, 12 and 22. */
enum { JET = 6 };
/* A projection is given up after so many iterations, or this far beside its facet. */
enum { ITERATIONS = 12 };
static const double ASTRAY = 0.7;
/* A first guess, from a facet's mean plane, may be wrong by this much in the facet's coordinates. */
static const double SLACK = 0.3;
/* The normals on the two sides of a sharp ridge have a product below this. */
static const double RIDGE = 0.5;
/* The middle of the reference facet, about which the monomials are taken. */
static const double MIDDLE = SIMPLEX ? 1.0 / 3 : 0.5;

typedef struct {
    int64_t count;             /* of the facets */
    const int64_t *powers;     /* of each monomial: (NODES, 2) */
    const double *functions;   /* the nodes' functions in the monomials: (monomial, node) */
    const double *table;       /* their values and slopes at the points: (1 + DIM, POINTS, NODES) */
    const double *signs;       /* which make the cross product of the tangents point outwards */
    const double *sizes;       /* of the cells */
    const double *frames;      /* the undeformed facets' centres and mean normals: (facet, 2, 3) */
    const int64_t *sides;      /* 1 or 2 for a facet's side of the contact, or 3 for both */
    const int64_t *pieces;     /* of the mesh */
    const double *precedence;  /* which is the higher for the slave of two facets */
    const int64_t *is_corner;  /* for each point */
    const double *bands;       /* how far beyond their edges facets reach, for each point */
    const int64_t *nodes;      /* the numbers of the distinct nodes: (facet, NODES) */
    const int64_t *order;      /* of the facets among the leaves of the tree */
} Surface;

/* What makes a point and a facet a pair. contact/search.py explains each number. */
typedef struct {
    double widest_band, facing, behind, chord, hidden, all_points;
} Limits;

typedef struct {
    double low[3], high[3];
} Box;

/* A facet at some positions of its nodes. */
typedef struct {
    double centre[3], normal[3];
    double duals[2][3];        /* from a shift to a change of the coordinates, at the centre */
    double bulge;              /* the furthest that it gets from its mean plane */
    double spread;             /* the widest angle between its normals and the mean one */
    double polynomial[NODES][3]; /* the position less the centre, in the monomials */
} Facet;

typedef struct {
    int64_t point, facet;
    double place[2], gap;
} Pair;

static inline double dot(const double *a, const double *b) {
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2];
}

static inline void cross(const double *a, const double *b, double *out) {
    out[0] = a[1] * b[2] - a[2] * b[1];
    out[1] = a[2] * b[0] - a[0] * b[2];
    out[2] = a[0] * b[1] - a[1] * b[0];
}

static inline void unit_normal(const double *first, const double *second, double sign, double *out) {
    cross(first, second, out);
    double factor = sign / sqrt(dot(out, out));
    for (int k = 0; k < 3; k++) out[k] *= factor;
}

/* How far a place lies beyond the edges of the reference facet. It is negative inside. */
static inline double outside(const double *place) {
    double u = place[0], v = place[1];
    if (DIM == 1) return fabs(u - 0.5) - 0.5;
    if (!SIMPLEX) return (fabs(u - 0.5) > fabs(v - 0.5) ? fabs(u - 0.5) : fabs(v - 0.5)) - 0.5;
    double least = u < v ? u : v;
    return -least > u + v - 1 ? -least : u + v - 1;
}

/* The jets of the monomials at a place. */
static inline void monomials(const Surface *surface, const double *place, double out[JET][NODES]) {
    double line[2][3][DEGREE + 1]; /* by coordinate, derivative and power */
    for (int c = 0; c < 2; c++) {
        line[c][0][0] = 1;
        line[c][1][0] = line[c][2][0] = 0;
        for (int p = 1; p <= DEGREE; p++) {
            line[c][0][p] = line[c][0][p - 1] * (place[c] - MIDDLE);
            line[c][1][p] = p * line[c][0][p - 1];
            line[c][2][p] = p * line[c][1][p - 1];
        }
    }
    static const int orders[JET][2] = {{0, 0}, {1, 0}, {0, 1}, {2, 0}, {1, 1}, {0, 2}};
    for (int m = 0; m < NODES; m++) {
        const int64_t *power = surface->powers + 2 * m;
        for (int d = 0; d < JET; d++)
            out[d][m] = line[0][orders[d][0]][power[0]] * line[1][orders[d][1]][power[1]];
    }
}

/* The jet of a facet's position, less its centre, at a place. */
static inline void jet_at(const Surface *surface, const Facet *facet, const double *place,
                          double jet[JET][3]) {
    double basis[JET][NODES];
    monomials(surface, place, basis);
    for (int d = 0; d < JET; d++) {
        double sum[3] = {0, 0, 0};
        for (int m = 0; m < NODES; m++)
            for (int k = 0; k < 3; k++) sum[k] += basis[d][m] * facet->polynomial[m][k];
        for (int k = 0; k < 3; k++) jet[d][k] = sum[k];
    }
    if (DIM == 1) jet[2][2] = 1;
}

/* The position and the normal of one of a facet's points, given the positions x of its nodes. */
static inline void point_of(const Surface *surface, const double *x, int point, double sign,
                            double *position, double *normal) {
    double jet[3][3] = {{0, 0, 0}, {0, 0, 0}, {0, 0, DIM == 1}};
    for (int d = 0; d <= DIM; d++) {
        const double *row = surface->table + (d * POINTS + point) * NODES;
        for (int a = 0; a < NODES; a++)
            for (int k = 0; k < 3; k++) jet[d][k] += row[a] * x[3 * a + k];
    }
    for (int k = 0; k < 3; k++) position[k] = jet[0][k];
    unit_normal(jet[1], jet[2], sign, normal);
}

static void describe(const Surface *surface, const double *x, double sign, Facet *facet) {
    for (int m = 0; m < NODES; m++)
        for (int k = 0; k < 3; k++) {
            double sum = 0;
            for (int a = 0; a < NODES; a++)
                sum += surface->functions[m * NODES + a] * (x[3 * a + k] - x[k]);
            facet->polynomial[m][k] = sum;
        }
    for (int k = 0; k < 3; k++) { /* the first monomial is the constant one */
        facet->centre[k] = x[k] + facet->polynomial[0][k];
        facet->polynomial[0][k] = 0;
    }
    double jet[JET][3], middle[2] = {MIDDLE, MIDDLE};
    jet_at(surface, facet, middle, jet);
    unit_normal(jet[1], jet[2], sign, facet->normal);
    cross(jet[2], facet->normal, facet->duals[0]);
    cross(facet->normal, jet[1], facet->duals[1]);
    double volume = dot(facet->duals[0], jet[1]);
    for (int k = 0; k < 3; k++) {
        facet->duals[0][k] /= volume;
        facet->duals[1][k] /= volume;
    }
    double least_cosine = 1;
    facet->bulge = 0;
    for (int point = 0; point < POINTS; point++) {
        double position[3], normal[3];
        point_of(surface, x, point, sign, position, normal);
        double height = fabs(dot(position, facet->normal) - dot(facet->centre, facet->normal));
        double cosine = dot(normal, facet->normal);
        if (height > facet->bulge) facet->bulge = height;
        if (cosine < least_cosine) least_cosine = cosine;
    }
    facet->spread = acos(least_cosine > -1 ? least_cosine : -1);
}

/* Newton's method for the closest point, from a first place. It returns whether that is found. */
static int project(const Surface *surface, const Facet *facet, double sign, const double *position,
                   Pair *pair, double *normal) {
    for (int iteration = 0; iteration < ITERATIONS; iteration++) {
        double jet[JET][3], arm[3];
        jet_at(surface, facet, pair->place, jet);
        for (int k = 0; k < 3; k++) arm[k] = position[k] - facet->centre[k] - jet[0][k];
        double m11 = dot(jet[1], jet[1]), m12 = dot(jet[1], jet[2]), m22 = dot(jet[2], jet[2]);
        double h11 = m11 - dot(arm, jet[3]), h12 = m12 - dot(arm, jet[4]);
        double h22 = m22 - dot(arm, jet[5]);
        /* Near the centre of curvature the distance has no clear minimum. */
        int is_convex = h11 > 0 && h11 * h22 - h12 * h12 > 0.1 * (m11 * m22 - m12 * m12);
        if (!is_convex) h11 = m11, h12 = m12, h22 = m22;
        double f1 = dot(jet[1], arm), f2 = dot(jet[2], arm), determinant = h11 * h22 - h12 * h12;
        double d1 = (h22 * f1 - h12 * f2) / determinant, d2 = (h11 * f2 - h12 * f1) / determinant;
        pair->place[0] += d1;
        pair->place[1] += d2;
        if (!(outside(pair->place) < ASTRAY)) return 0;
        if (fabs(d1) + fabs(d2) < 1e-8) { /* so the next change would be round-off */
            unit_normal(jet[1], jet[2], sign, normal);
            pair->gap = dot(arm, normal);
            return is_convex;
        }
    }
    return 0;
}

/* Whether a point is further behind a plane than a margin and a chord of the surface explain. */
static inline int lies_behind(const double *arm, const double *normal, double margin, double chord) {
    double height = dot(arm, normal), squared_aside = dot(arm, arm) - height * height;
    return height < -margin - chord * sqrt(squared_aside > 0 ? squared_aside : 0);
}

static inline int overlap(const Box *a, const Box *b) {
    for (int k = 0; k < 3; k++)
        if (a->low[k] > b->high[k] || b->low[k] > a->high[k]) return 0;
    return 1;
}

/* The box that a facet sweeps, once the mean motion of the surface has been taken out. */
static Box swept_box(const double *old, const double *now, const double *drift, double share) {
    Box box;
    double extent = 0;
    for (int k = 0; k < 3; k++) {
        double low = now[k], high = now[k];
        for (int a = 0; a < NODES; a++) {
            low = fmin(low, now[3 * a + k]);
            high = fmax(high, now[3 * a + k]);
        }
        extent = fmax(extent, high - low);
        for (int a = 0; a < NODES; a++) {
            low = fmin(low, old[3 * a + k] + drift[k]);
            high = fmax(high, old[3 * a + k] + drift[k]);
        }
        box.low[k] = low;
        box.high[k] = high;
    }
    for (int k = 0; k < 3; k++) {
        box.low[k] -= share * extent;
        box.high[k] += share * extent;
    }
    return box;
}

/* Node n of the tree has the leaves from `first` up to `last`, and the children 2n and 2n + 1. */
static void fit_tree(const Surface *surface, const Box *boxes, Box *tree, int64_t n, int64_t first,
                     int64_t last) {
    if (last - first == 1) {
        tree[n] = boxes[surface->order[first]];
        return;
    }
    fit_tree(surface, boxes, tree, 2 * n, first, (first + last) / 2);
    fit_tree(surface, boxes, tree, 2 * n + 1, (first + last) / 2, last);
    for (int k = 0; k < 3; k++) {
        tree[n].low[k] = fmin(tree[2 * n].low[k], tree[2 * n + 1].low[k]);
        tree[n].high[k] = fmax(tree[2 * n].high[k], tree[2 * n + 1].high[k]);
    }
}

/* Writes the facets whose boxes meet a box, and returns their number. */
static int64_t query(const Surface *surface, const Box *tree, const Box *box, int64_t n,
                     int64_t first, int64_t last, int64_t *found) {
    if (!overlap(tree + n, box)) return 0;
    if (last - first == 1) {
        *found = surface->order[first];
        return 1;
    }
    int64_t count = query(surface, tree, box, 2 * n, first, (first + last) / 2, found);
    return count + query(surface, tree, box, 2 * n + 1, (first + last) / 2, last, found + count);
}

static int share_a_node(const Surface *surface, int64_t i, int64_t j) {
    for (int a = 0; a < NODES; a++)
        for (int b = 0; b < NODES; b++)
            if (surface->nodes[i * NODES + a] == surface->nodes[j * NODES + b]) return 1;
    return 0;
}

/* Whether two facets are on opposite sides of the contact, and can face each other anywhere. */
static int may_touch(const Surface *surface, const Limits *limits, const Facet *facets, int64_t i,
                     int64_t j) {
    int64_t ours = surface->sides[i], theirs = surface->sides[j];
    if (i == j || !((ours & 1 && theirs & 2) || (ours & 2 && theirs & 1))) return 0;
    double widest = acos(limits->facing) - facets[i].spread - facets[j].spread;
    return widest <= 0 || dot(facets[i].normal, facets[j].normal) < cos(widest);
}

/* Whether two facets were made to meet in a sharp ridge, so that only the body is between them. */
static int form_a_ridge(const Surface *surface, int64_t i, int64_t j) {
    const double *ours = surface->frames + 6 * i, *theirs = surface->frames + 6 * j;
    double arm[3];
    for (int k = 0; k < 3; k++) arm[k] = ours[k] - theirs[k];
    int is_convex = dot(arm, theirs + 3) < dot(arm, ours + 3);
    return is_convex && dot(ours + 3, theirs + 3) < RIDGE && share_a_node(surface, i, j);
}

/* Finds the pairs of the points of some facets, point by point, and returns their number. If that
   exceeds `room`, the rest have not been written.

   old, now  the positions of the nodes when the step began, and now: (facet, NODES, 3)
   reaches   for each facet, the widest gap of its points that is wanted
   depths    for each facet, about how deep its cell was when the step began
   overlaps  for each facet, how deep its points may have begun inside another piece */
int64_t find_pairs(const Surface *surface, const Limits *limits, const double *old,
                   const double *now, const double *drift, const double *reaches,
                   const double *depths, const double *overlaps, int64_t asking_count,
                   const int64_t *asking, int64_t room, Pair *pairs) {
    int64_t count = surface->count, written = 0;
    Facet *facets = malloc(2 * count * sizeof(Facet)), *before = facets + count;
    Box *boxes = malloc(5 * count * sizeof(Box)), *tree = boxes + count;
    int64_t *near = malloc(count * sizeof(int64_t));
    Pair *candidates = malloc(count * sizeof(Pair));
    for (int64_t i = 0; i < count; i++) {
        const int64_t at = 3 * NODES * i;
        describe(surface, now + at, surface->signs[i], facets + i);
        describe(surface, old + at, surface->signs[i], before + i);
        boxes[i] = swept_box(old + at, now + at, drift, limits->widest_band);
    }
    fit_tree(surface, boxes, tree, 1, 0, count);

    for (int64_t asker = 0; asker < asking_count; asker++) {
        int64_t i = asking[asker], kept = 0;
        Box box = boxes[i];
        for (int k = 0; k < 3; k++) {
            box.low[k] -= reaches[i] + overlaps[i];
            box.high[k] += reaches[i] + overlaps[i];
        }
        int64_t near_count = query(surface, tree, &box, 1, 0, count, near);
        for (int64_t n = 0; n < near_count; n++)
            if (may_touch(surface, limits, facets, i, near[n]) &&
                !form_a_ridge(surface, i, near[n]))
                near[kept++] = near[n];

        for (int point = 0; point < POINTS && kept; point++) {
            double position[3], own_normal[3], old_position[3], unused[3], least = INFINITY;
            int64_t found = 0;
            point_of(surface, now + 3 * NODES * i, point, surface->signs[i], position, own_normal);
            point_of(surface, old + 3 * NODES * i, point, surface->signs[i], old_position, unused);
            for (int64_t n = 0; n < kept; n++) {
                int64_t j = near[n];
                int is_slave = surface->precedence[i] > surface->precedence[j];
                if (!(is_slave || surface->is_corner[point] || limits->all_points)) continue;
                const Facet *facet = facets + j;
                double arm[3], normal[3], jet[JET][3], sign = surface->signs[j];
                for (int k = 0; k < 3; k++) arm[k] = position[k] - facet->centre[k];
                if (dot(arm, facet->normal) > reaches[i] + 2 * facet->bulge) continue;
                Pair pair = {i * POINTS + point, j, {0, 0}, 0};
                for (int c = 0; c < 2; c++) pair.place[c] = MIDDLE + dot(arm, facet->duals[c]);
                if (!(outside(pair.place) < surface->bands[point] + SLACK)) continue;
                if (!project(surface, facet, sign, position, &pair, normal)) continue;
                if (outside(pair.place) >= surface->bands[point] || pair.gap >= reaches[i]) continue;
                if (!(dot(normal, own_normal) < limits->facing)) continue;

                /* The back of a thin wall is no surface that the point has sunk into. */
                double margin = limits->behind * fmin(depths[i], depths[j]);
                if (surface->pieces[i] != surface->pieces[j]) margin += overlaps[i];
                jet_at(surface, before + j, pair.place, jet);
                unit_normal(jet[1], jet[2], sign, normal);
                for (int k = 0; k < 3; k++)
                    arm[k] = old_position[k] - before[j].centre[k] - jet[0][k];
                if (lies_behind(arm, normal, margin, limits->chord)) continue;
                candidates[found++] = pair;
                least = fmin(least, pair.gap);
            }
            for (int64_t n = 0; n < found; n++) {
                if (candidates[n].gap > least + limits->hidden * surface->sizes[i]) continue;
                if (written < room) pairs[written] = candidates[n];
                written++;
            }
        }
    }
    free(facets);
    free(boxes);
    free(near);
    free(candidates);
    return written;
}

/* Writes the jets of the nodes' functions at some places: (place, JET, NODES). */
void tabulate(const Surface *surface, int64_t count, const double *places, double *tables) {
    for (int64_t n = 0; n < count; n++) {
        double basis[JET][NODES];
        monomials(surface, places + 2 * n, basis);
        for (int d = 0; d < JET; d++) {
            double *row = tables + (n * JET + d) * NODES;
            for (int a = 0; a < NODES; a++) row[a] = 0;
            for (int m = 0; m < NODES; m++)
                for (int a = 0; a < NODES; a++)
                    row[a] += basis[d][m] * surface->functions[m * NODES + a];
        }
    }
}
