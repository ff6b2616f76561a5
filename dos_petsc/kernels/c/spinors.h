/* Packed spinors, [block][column][SPINOR], and the products of one link with them. */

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

/* The third row of an SU(3) matrix is the conjugate of the cross product of the first two. */
INLINE void NAME(third_row)(const vec *restrict rows, vec *restrict third) {
    const vec *a = rows, *b = rows + ROW;
#pragma GCC unroll 3
    for (int c = 0; c < 3; c++) {
        int i = 2 * ((c + 1) % 3), j = 2 * ((c + 2) % 3);
        third[2 * c] = a[i] * b[j] - a[i + 1] * b[j + 1] - a[j] * b[i] + a[j + 1] * b[i + 1];
        third[2 * c + 1] = a[j] * b[i + 1] + a[j + 1] * b[i] - a[i] * b[j + 1] - a[i + 1] * b[j];
    }
}

/* out = U in, or U^dagger in. */
INLINE void NAME(product)(const vec *rows, const vec *third, int dagger, const vec *in,
                              vec *out) {
#pragma GCC unroll 3
    for (int k = 0; k < 3; k++) {
#pragma GCC unroll 3
        for (int c = 0; c < 3; c++) {
            int row = dagger ? k : c, column = dagger ? c : k;
            const vec *entry = (row == 2 ? third : rows + ROW * row) + 2 * column;
            vec re = entry[0], im = dagger ? -entry[1] : entry[1];
            vec x = in[2 * k], y = in[2 * k + 1];
            out[2 * c] = (k ? out[2 * c] + re * x : re * x) - im * y;
            out[2 * c + 1] = (k ? out[2 * c + 1] + re * y : re * y) + im * x;
        }
    }
}

INLINE void NAME(rotate)(double complex factor, vec *spinor) {
    real re = (real)creal(factor), im = (real)cimag(factor);
#pragma GCC unroll 3
    for (int c = 0; c < SPINOR; c += 2) {
        vec old = spinor[c];
        spinor[c] = re * old - im * spinor[c + 1];
        spinor[c + 1] = re * spinor[c + 1] + im * old;
    }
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
