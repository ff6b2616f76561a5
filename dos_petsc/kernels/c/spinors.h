/* Packed spinors, [block][column][SPINOR]. */

INLINE double NAME(lane_sum)(vec v) {
    double sum = 0;
    for (int lane = 0; lane < LANES; lane++) sum += v[lane];
    return sum;
}

INLINE void NAME(shuffle)(const Grid *grid, int shuffle, int count, vec *v) {
    if (!shuffle) return;
    ivec order = grid->shuffles[shuffle];
#pragma GCC unroll 12
    for (int i = 0; i < count; i++) v[i] = (vec)shuffle_words((ivec)v[i], order);
}

/* The numbers in one column of a plain spinor on these parities. */
INLINE size_t NAME(column_length)(const Grid *grid, int which) {
    return SPINOR * (size_t)(which == BOTH ? grid->sites[EVEN] + grid->sites[ODD]
                                           : grid->sites[which]);
}

/* packed = plain, each column times its scale if there are scales. */
static void NAME(pack)(const Grid *grid, int which, int columns, const double *plain,
                       const double *scales, vec *packed) {
    size_t length = NAME(column_length)(grid, which);
    FOR_PARITY(parity, which) {
        FOR_OWN(block, grid, parity) {
            const int32_t *position = grid->position + block * grid->lanes;
            vec *target = packed + block * columns * SPINOR;
            for (int column = 0; column < columns; column++, target += SPINOR) {
                double scale = scales ? scales[column] : 1;
                for (int i = 0; i < SPINOR; i++) target[i] = (vec){0};
                for (int lane = 0; lane < grid->lanes; lane++) {
                    const double *site = plain + column * length + SPINOR * (size_t)position[lane];
                    for (int i = 0; i < SPINOR; i++) target[i][lane] = (real)(scale * site[i]);
                }
            }
        }
        plain += NAME(column_length)(grid, parity);
    }
}

/* plain = packed; or, if there are scales, plain += scale * packed in each column. */
static void NAME(unpack)(const Grid *grid, int which, int columns, const vec *packed,
                         const double *scales, double *plain) {
    size_t length = NAME(column_length)(grid, which);
    FOR_PARITY(parity, which) {
        FOR_OWN(block, grid, parity) {
            const int32_t *position = grid->position + block * grid->lanes;
            const vec *source = packed + block * columns * SPINOR;
            for (int column = 0; column < columns; column++, source += SPINOR) {
                for (int lane = 0; lane < grid->lanes; lane++) {
                    double *site = plain + column * length + SPINOR * (size_t)position[lane];
                    for (int i = 0; i < SPINOR; i++)
                        site[i] = scales ? site[i] + scales[column] * source[i][lane]
                                         : source[i][lane];
                }
            }
        }
        plain += NAME(column_length)(grid, parity);
    }
}
