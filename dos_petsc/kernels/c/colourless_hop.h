/* The staggered hopping term without colour, block by block, from the table of colourless.h. */

/* sums += (re + i im) times the neighbour, for `width` columns. */
INLINE void NAME(add_hop)(const Grid *grid, Step step, vec re, vec im, int width,
                          const vec *neighbour, vec *sums) {
    vec in[2 * SPINOR];
#pragma GCC unroll 4
    for (int i = 0; i < width * SPINOR; i++) in[i] = neighbour[i];
    NAME(shuffle)(grid, step.shuffle, width * SPINOR, in);
#pragma GCC unroll 2
    for (int i = 0; i < width * SPINOR; i += SPINOR) {
        sums[i] = sums[i] + re * in[i] - im * in[i + 1];
        sums[i + 1] = sums[i + 1] + re * in[i + 1] + im * in[i];
    }
}

/* The hop onto a range of blocks, for `width` columns from `column` on. */
INLINE void NAME(hop_columns)(const Stencil *stencil, const NAME(Hop) *hop, size_t begin,
                              size_t end, int dim, int column, int width, vec *restrict norms) {
    const Grid grid = *stencil->grid;
    const size_t hops = 2 * (size_t)dim, stride = (size_t)hop->columns * SPINOR;
    const vec *in = hop->in + column * SPINOR, *own = hop->own;
    const real space = (real)hop->weights.space, diagonal = (real)hop->diagonal;
    const double *steps = hop->steps;
    vec *const out = hop->out, norm[2] = {{0}};
    real time_re[2], time_im[2], step[2];
    for (int k = 0; k < 2; k++) {
        time_re[k] = (real)creal(hop->weights.time[k]);
        time_im[k] = (real)cimag(hop->weights.time[k]);
        step[k] = steps && k < width ? (real)steps[column + k] : 0;
    }

    for (size_t block = begin; block < end; block++) {
        const vec *table = (const vec *)stencil->links + block * TABLE_VECTORS((size_t)dim);
        const Step *next = grid.neighbours + hops * block;
        vec across[2 * SPINOR] = {{0}}, along[2 * SPINOR] = {{0}};
#pragma GCC unroll 2
        for (size_t k = 0; k < hops - 2; k++, table += 2, next++)
            NAME(add_hop)(&grid, *next, table[0], table[1], width, in + next->block * stride,
                          across);
#pragma GCC unroll 2
        for (int k = 0; k < 2; k++, table += 2, next++)
            NAME(add_hop)(&grid, *next, time_re[k] * table[0] - time_im[k] * table[1],
                          time_re[k] * table[1] + time_im[k] * table[0], width,
                          in + next->block * stride, along);

        const vec on_site = diagonal * *table;
#pragma GCC unroll 4
        for (int i = 0; i < width * SPINOR; i++) {
            size_t here = block * stride + column * SPINOR + i;
            vec y = along[i] + space * across[i];
            if (own) y += on_site * own[here];
            if (steps) y = out[here] - step[i / SPINOR] * y;
            out[here] = y;
            norm[i / SPINOR] += y * y;
        }
    }
    for (int n = 0; n < width; n++) norms[column + n] += norm[n];
}

INLINE void NAME(hop_all_columns)(const Stencil *stencil, const NAME(Hop) *hop, size_t begin,
                                  size_t end, int dim, vec *restrict norms) {
    int column = 0;
    for (; column + 2 <= hop->columns; column += 2)
        NAME(hop_columns)(stencil, hop, begin, end, dim, column, 2, norms);
    if (column < hop->columns) NAME(hop_columns)(stencil, hop, begin, end, dim, column, 1, norms);
}

/* Two dimensions, the usual case, have a copy with no loop over directions. The order of the sweep
 * does not matter, since the table is a small part of the memory. */
static void NAME(hop_blocks)(const Stencil *stencil, const NAME(Hop) *hop, size_t begin,
                             size_t end, int reverse, vec *restrict norms) {
    (void)reverse;
    int dim = stencil->grid->dim;
    if (dim == 2) NAME(hop_all_columns)(stencil, hop, begin, end, 2, norms);
    else NAME(hop_all_columns)(stencil, hop, begin, end, dim, norms);
}
