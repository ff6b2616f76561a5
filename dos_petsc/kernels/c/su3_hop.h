/* The staggered hopping term on SU(3) links, block by block. */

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

/* sums += the hop from one neighbour, for `width` columns that share the loads of its link.
 * A link acts in the lanes of the block that stores it. */
INLINE void NAME(add_hop)(const Grid *grid, Step step, int backward, const vec *rows, vec sign,
                          const double complex *weight, int width, const vec *neighbour,
                          vec *sums) {
    vec third[ROW];
    NAME(third_row)(rows, third);
#pragma GCC unroll 2
    for (int column = 0; column < width; column++, neighbour += SPINOR, sums += SPINOR) {
        vec in[SPINOR], product[SPINOR];
#pragma GCC unroll 6
        for (int i = 0; i < SPINOR; i++) in[i] = neighbour[i];
        if (!backward) NAME(shuffle)(grid, step.shuffle, SPINOR, in);
        NAME(product)(rows, third, backward, in, product);
        if (backward) NAME(shuffle)(grid, step.shuffle, SPINOR, product);
        if (weight) NAME(rotate)(*weight, product);
#pragma GCC unroll 6
        for (int i = 0; i < SPINOR; i++) sums[i] += sign * product[i];
    }
}

/* The hop onto one block, for `width` columns from `column` on. The links of the block `next` are
 * prefetched meanwhile: they lie too scattered for the hardware prefetcher. */
INLINE void NAME(hop_block)(const Stencil *stencil, const NAME(Hop) *hop, size_t block,
                            size_t next, int column, int width, vec *restrict norms) {
    const Grid *grid = stencil->grid;
    const size_t dim = grid->dim, stride = (size_t)hop->columns * SPINOR;
    const vec *links = stencil->links, *signs = stencil->signs, *in = hop->in + column * SPINOR;
    const Step *steps = grid->neighbours + 2 * dim * block;
    const Step *coming = grid->neighbours + 2 * dim * next;
    const int32_t *sign = stencil->sign_index + 2 * dim * block;
    const real space = (real)hop->weights.space;
    vec sums[2 * SPINOR];
#pragma GCC unroll 12
    for (int i = 0; i < width * SPINOR; i++) sums[i] = (vec){0};

#define ADD_HOP(mu, backward, scale, weight)                                                    \
    do {                                                                                        \
        size_t k = 2 * (mu) + backward;                                                         \
        size_t holder = backward ? (size_t)steps[k].block : block;                              \
        size_t next_holder = backward ? (size_t)coming[k].block : next;                         \
        prefetch(links + LINK * (next_holder * dim + (mu)), LINK);                              \
        NAME(add_hop)(grid, steps[k], backward, links + LINK * (holder * dim + (mu)),           \
                      scale * signs[sign[k]], weight, width, in + steps[k].block * stride, sums); \
    } while (0)
    for (size_t mu = 0; mu < dim - 1 && space; mu++) {
        ADD_HOP(mu, 0, space, NULL);
        ADD_HOP(mu, 1, space, NULL);
    }
    ADD_HOP(dim - 1, 0, 1, &hop->weights.time[0]);
    ADD_HOP(dim - 1, 1, 1, &hop->weights.time[1]);
#undef ADD_HOP

#pragma GCC unroll 2
    for (int n = 0; n < width; n++, column++) {
        size_t here = block * stride + column * SPINOR;
        vec *sum = sums + n * SPINOR, *out = hop->out + here, norm = {0};
        if (hop->own)
            for (int i = 0; i < SPINOR; i++) sum[i] += (real)hop->diagonal * hop->own[here + i];
        if (hop->steps)
            for (int i = 0; i < SPINOR; i++) sum[i] = out[i] - (real)hop->steps[column] * sum[i];
        for (int i = 0; i < SPINOR; i++) {
            out[i] = sum[i];
            norm += sum[i] * sum[i];
        }
        norms[column] += norm;
    }
}

/* The two parities are swept in opposite orders, so that each starts on links still in cache. */
static void NAME(hop_blocks)(const Stencil *stencil, const NAME(Hop) *hop, size_t begin,
                             size_t end, int reverse, vec *restrict norms) {
    for (size_t n = 0; n < end - begin; n++) {
        size_t block = reverse ? end - 1 - n : begin + n;
        size_t next = n + 1 == end - begin ? block : reverse ? block - 1 : block + 1;
        int column = 0;
        for (; column + 2 <= hop->columns; column += 2)
            NAME(hop_block)(stencil, hop, block, next, column, 2, norms);
        if (column < hop->columns) NAME(hop_block)(stencil, hop, block, next, column, 1, norms);
    }
}
