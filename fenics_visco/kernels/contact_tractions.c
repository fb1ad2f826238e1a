/* The loops over the pairs of a contact: its weighted sums, its forces, and their derivatives.
   See contact/loops.py and contact/stiffness.py. */

#include <stdbool.h>
#include <stdint.h>
#include <string.h>

/* A node sums a weight, a gap, a normal and a slip. A pair also has a place on the other side. */
enum { SUMS = 8, GAP = 1, NORMAL = 2, PLACE = 8, QUANTITIES = 11 };
/* An entry of a node has the slopes of its sums, the force of a unit pressure, and its share. */
enum { OF_PRESSURE = 3 * SUMS, SHARE = OF_PRESSURE + 3, NODE_ENTRY = SHARE + 1 };

/* out[n] = Σ factors[n, a] values[rows[n, a]], for rows of `width` numbers. */
void gather(int64_t count, int64_t terms, int64_t width, const int64_t *rows, const double *factors,
            const double *restrict values, double *restrict out) {
    for (int64_t n = 0; n < count; n++)
        for (int64_t a = n * terms; a < (n + 1) * terms; a++)
            for (int64_t k = 0; k < width; k++)
                out[n * width + k] += factors[a] * values[rows[a] * width + k];
}

/* The transpose of `gather`: out[rows[n, a]] += factors[n, a] values[n]. */
void scatter(int64_t count, int64_t terms, int64_t width, const int64_t *rows, const double *factors,
             const double *restrict values, double *restrict out) {
    for (int64_t n = 0; n < count; n++)
        for (int64_t a = n * terms; a < (n + 1) * terms; a++)
            for (int64_t k = 0; k < width; k++)
                out[rows[a] * width + k] += factors[a] * values[n * width + k];
}

/* A sparse matrix of small blocks, as a hash table with linear probing. */
typedef struct {
    int64_t count, room;       /* of the blocks. The room is a power of two */
    int64_t *slots;            /* twice as many as the room, each with a block's number or -1 */
    int64_t *places;           /* the row and the column of each block */
    double *values;
} Blocks;

/* The block in a row and a column. Once there is no room left, new ones all get the first. */
static inline double *block(Blocks *blocks, int64_t row, int64_t column, int width) {
    uint64_t mask = 2 * blocks->room - 1;
    uint64_t slot = ((uint64_t)(row << 32 | column) * 0x9E3779B97F4A7C15u) >> 32 & mask;
    for (int64_t n; (n = blocks->slots[slot]) >= 0; slot = (slot + 1) & mask)
        if (blocks->places[2 * n] == row && blocks->places[2 * n + 1] == column)
            return blocks->values + n * width;
    if (blocks->count == blocks->room) return blocks->values;
    int64_t n = blocks->slots[slot] = blocks->count++;
    blocks->places[2 * n] = row;
    blocks->places[2 * n + 1] = column;
    return memset(blocks->values + n * width, 0, width * sizeof(double));
}

/* The pairs, sorted by their points. The classes Pairs and Slopes of contact/pairs.py have more. */
typedef struct {
    int64_t count, row_count, vector_count, node_count;
    const int64_t *points;
    const int64_t *rows;       /* (pair, row) */
    const double *shares;      /* (pair, row) */
    const double *share_slopes; /* (pair, row, 3) */
    const double *weights;     /* of the pairs among those of their point */
    const double *totals;      /* of their point's weights before they were scaled down, or 1 */
    const double *values;      /* (pair, SUMS), with 1 for the weight */
    const double *factors;     /* of the rows in some vectors: (pair, vector, row) */
    const double *slopes;      /* of the quantities by those: (pair, vector, QUANTITIES, 3) */
    const int64_t *nodes;      /* the closed nodes that a pair counts in, or -1: (pair, node) */
    const double *node_weights; /* (pair, node) */
    const double *loads;       /* a pair's normal force and its friction: (pair, 4) */
} Pairs;

/* The derivatives of a pair's quantities by each of its rows, and which rows it depends on. */
static void differentiate(const Pairs *pairs, int64_t n, double out[][QUANTITIES][3], bool *used) {
    memset(out, 0, pairs->row_count * sizeof(out[0]));
    memset(used, 0, pairs->row_count * sizeof(bool));
    for (int64_t v = n * pairs->vector_count; v < (n + 1) * pairs->vector_count; v++)
        for (int64_t b = 0; b < pairs->row_count; b++) {
            double factor = pairs->factors[v * pairs->row_count + b], *target = out[b][0];
            if (factor == 0) continue;
            used[b] = true;
            for (int k = 0; k < 3 * QUANTITIES; k++)
                target[k] += factor * pairs->slopes[3 * QUANTITIES * v + k];
        }
}

static void force_of(const Pairs *pairs, int64_t n, double *force) {
    const double *load = pairs->loads + 4 * n, *normal = pairs->values + SUMS * n + NORMAL;
    for (int k = 0; k < 3; k++) force[k] = load[0] * normal[k] + load[1 + k];
}

/* Adds pair n to the entries of its nodes. Its point has the pairs from `first` up to `last`. */
static void add_to_nodes(const Pairs *pairs, int64_t n, int64_t first, int64_t last,
                         double by_row[][QUANTITIES][3], const bool *used, Blocks *entries) {
    const double *values = pairs->values + SUMS * n, weight = pairs->weights[n];
    const int64_t width = pairs->node_count, rows = pairs->row_count;
    for (int64_t c = 0; c < width; c++) {
        int64_t node = pairs->nodes[n * width + c];
        if (node < 0 || (pairs->node_weights[n * width + c] == 0 && last - first == 1)) continue;
        /* What the sums gain by the pair's own weight, less what the others then lose. */
        double own = pairs->node_weights[n * width + c], gain[SUMS];
        for (int q = 0; q < SUMS; q++) gain[q] = own * values[q];
        for (int64_t m = first; m < last && pairs->totals[n] > 1; m++)
            for (int q = 0; q < SUMS; q++)
                gain[q] -= pairs->node_weights[m * width + c] * pairs->weights[m] *
                           pairs->values[SUMS * m + q];
        for (int q = 0; q < SUMS; q++) gain[q] /= pairs->totals[n];
        for (int64_t b = 0; b < rows; b++) {
            if (!used[b]) continue;
            double *entry = block(entries, node, pairs->rows[n * rows + b], NODE_ENTRY);
            double share = own * weight * pairs->shares[n * rows + b];
            const double *slopes = by_row[b][0];
            for (int k = 3 * GAP; k < 3 * SUMS; k++) entry[k] += own * weight * slopes[k];
            for (int q = 0; q < SUMS; q++)
                for (int k = 0; k < 3; k++) entry[3 * q + k] += gain[q] * slopes[k];
            for (int k = 0; k < 3; k++) entry[OF_PRESSURE + k] += share * values[NORMAL + k];
            entry[SHARE] += share;
        }
    }
}

/* Adds the derivatives of the forces by pair n's rows, with the multipliers held fixed. */
static void add_to_stiffness(const Pairs *pairs, int64_t n, int64_t first, int64_t last,
                             double by_row[][QUANTITIES][3], const bool *used, Blocks *stiffness) {
    const int64_t count = pairs->row_count;
    const double weight = pairs->weights[n], total = pairs->totals[n];
    double force[3];
    force_of(pairs, n, force);
    for (int64_t b = 0; b < count; b++) {
        if (!used[b]) continue;
        const int64_t column = pairs->rows[n * count + b];
        const double *of_weight = by_row[b][0];
        double change[9];
        int changes = 0, moves = 0;
        for (int i = 0; i < 3; i++)
            for (int k = 0; k < 3; k++) {
                change[3 * i + k] = weight * pairs->loads[4 * n] * by_row[b][NORMAL + i][k] +
                                    force[i] * of_weight[k] / total;
                changes |= change[3 * i + k] != 0;
                moves |= by_row[b][PLACE + i][k] != 0;
            }
        for (int64_t a = n * count; a < (n + 1) * count && (changes || moves); a++) {
            const double *slope = pairs->share_slopes + 3 * a;
            if (pairs->shares[a] == 0 && !moves) continue;
            double *entry = block(stiffness, pairs->rows[a], column, 9);
            for (int k = 0; k < 3; k++) {
                double of_share = 0; /* a force moves to other nodes as its point slides */
                for (int c = 0; c < 3; c++) of_share += slope[c] * by_row[b][PLACE + c][k];
                for (int i = 0; i < 3; i++)
                    entry[3 * i + k] +=
                        pairs->shares[a] * change[3 * i + k] + weight * force[i] * of_share;
            }
        }
        if (total <= 1 || (of_weight[0] == 0 && of_weight[1] == 0 && of_weight[2] == 0)) continue;
        for (int64_t m = first; m < last; m++) { /* the weight that one gains, all lose */
            double other[3];
            force_of(pairs, m, other);
            for (int64_t a = m * count; a < (m + 1) * count; a++) {
                double *entry = block(stiffness, pairs->rows[a], column, 9);
                double factor = pairs->shares[a] * pairs->weights[m] / total;
                for (int i = 0; i < 3; i++)
                    for (int k = 0; k < 3; k++)
                        entry[3 * i + k] -= factor * other[i] * of_weight[k];
            }
        }
    }
}

/* Sums the derivatives of the pairs into the entries of the closed nodes, by row, and into the 3×3
   blocks of the forces between rows. */
void linearise(const Pairs *pairs, Blocks *entries, Blocks *stiffness) {
    double by_row[pairs->row_count][QUANTITIES][3];
    bool used[pairs->row_count];
    for (int64_t first = 0, last = 0; first < pairs->count; first = last) {
        while (last < pairs->count && pairs->points[last] == pairs->points[first]) last++;
        for (int64_t n = first; n < last; n++) {
            differentiate(pairs, n, by_row, used);
            add_to_nodes(pairs, n, first, last, by_row, used, entries);
            add_to_stiffness(pairs, n, first, last, by_row, used, stiffness);
        }
    }
}
