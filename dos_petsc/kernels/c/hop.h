/* The staggered hopping term H, fused with the vector operations of CG. */

/* With y = H in + diagonal * own: out = y, or out -= steps[column] * y if there are steps. */
typedef struct {
    Weights weights;
    int columns;
    vec *in, *out;
    const vec *own; /* may be NULL */
    double diagonal;
    const double *steps;
} NAME(Hop);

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

/* Hop onto the parities `which`, doing the interior while the halo travels.
 * If there are norms, this rank's |out|^2 of each column is added to them. */
static void NAME(hop)(const Stencil *stencil, const NAME(Hop) *hop, int which, double *norms) {
    const Grid *grid = stencil->grid;
    int block_bytes = hop->columns * SPINOR * VECTOR_BYTES;
    vec lane_norms[hop->columns];
    memset(lane_norms, 0, sizeof lane_norms);
    FOR_PARITY(parity, which) {
        size_t first = grid->first[parity], border = first + grid->interior[parity];
        if (grid->exchange) grid->exchange(!parity, hop->in, block_bytes, 0);
        NAME(hop_blocks)(stencil, hop, first, border, parity, lane_norms);
        if (!grid->exchange) continue;
        grid->exchange(!parity, hop->in, block_bytes, 1);
        NAME(hop_blocks)(stencil, hop, border, first + grid->own[parity], parity, lane_norms);
    }
    for (int column = 0; norms && column < hop->columns; column++)
        norms[column] += NAME(lane_sum)(lane_norms[column]);
}
