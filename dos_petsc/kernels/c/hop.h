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

/* sum += the hop from one neighbour. Its link acts in the lanes of the block that stores it. */
INLINE void NAME(add_hop)(const Grid *grid, Step step, int backward, const vec *rows,
                          const vec *third, vec sign, const double complex *weight,
                          const vec *neighbour, vec *sum) {
    vec in[SPINOR], product[SPINOR] = {{0}};
#pragma GCC unroll 6
    for (int i = 0; i < SPINOR; i++) in[i] = neighbour[i];
    if (!backward) NAME(shuffle)(grid, step.shuffle, SPINOR, in);
    NAME(add_product)(rows, third, backward, in, product);
    if (backward) NAME(shuffle)(grid, step.shuffle, SPINOR, product);
    if (weight) NAME(rotate)(*weight, product);
#pragma GCC unroll 6
    for (int i = 0; i < SPINOR; i++) sum[i] += sign * product[i];
}

static void NAME(hop_blocks)(const Stencil *stencil, const NAME(Hop) *hop, size_t begin,
                             size_t end, vec *restrict norms) {
    const Grid grid = *stencil->grid;
    const int dim = grid.dim, columns = hop->columns, time = 2 * dim - 2;
    const vec *links = stencil->links, *third_rows = stencil->third_rows, *signs = stencil->signs;
    const real space = (real)hop->weights.space, diagonal = (real)hop->diagonal;
    for (size_t block = begin; block < end; block++) {
        const Step *steps = grid.neighbours + 2 * dim * block;
        const int32_t *sign = stencil->sign_index + 2 * dim * block;
        const vec *rows[2 * MAX_DIM], *third[2 * MAX_DIM], *from[2 * MAX_DIM];
        vec rebuilt[2 * MAX_DIM][ROW];
        for (int k = 0; k < 2 * dim; k++) {
            size_t link = (k % 2 ? (size_t)steps[k].block : block) * dim + k / 2;
            rows[k] = links + LINK * link;
            from[k] = hop->in + (size_t)steps[k].block * columns * SPINOR;
            if (third_rows) {
                third[k] = third_rows + ROW * link;
            } else {
                NAME(third_row)(rows[k], rebuilt[k]);
                third[k] = rebuilt[k];
            }
        }
        for (int column = 0; column < columns; column++) {
            vec sum[SPINOR] = {{0}};
#define ADD_HOP(k, backward, weight)                                                      \
    NAME(add_hop)(&grid, steps[k], backward, rows[k], third[k], signs[sign[k]], weight, \
                  from[k] + SPINOR * column, sum)
            for (int k = 0; k < time && space; k += 2) {
                ADD_HOP(k, 0, NULL);
                ADD_HOP(k + 1, 1, NULL);
            }
            for (int i = 0; i < SPINOR; i++) sum[i] *= space;
            ADD_HOP(time, 0, &hop->weights.time[0]);
            ADD_HOP(time + 1, 1, &hop->weights.time[1]);
#undef ADD_HOP
            size_t here = (block * columns + column) * SPINOR;
            vec *out = hop->out + here, norm = {0};
            if (hop->own)
                for (int i = 0; i < SPINOR; i++) sum[i] += diagonal * hop->own[here + i];
            if (hop->steps) {
                real step = (real)hop->steps[column];
                for (int i = 0; i < SPINOR; i++) sum[i] = out[i] - step * sum[i];
            }
            for (int i = 0; i < SPINOR; i++) {
                out[i] = sum[i];
                norm += sum[i] * sum[i];
            }
            norms[column] += norm;
        }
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
        NAME(hop_blocks)(stencil, hop, first, border, lane_norms);
        if (!grid->exchange) continue;
        grid->exchange(!parity, hop->in, block_bytes, 1);
        NAME(hop_blocks)(stencil, hop, border, first + grid->own[parity], lane_norms);
    }
    for (int column = 0; norms && column < hop->columns; column++)
        norms[column] += NAME(lane_sum)(lane_norms[column]);
}
