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

/* What the links are decides this part: see su3_hop.h and colourless_hop.h. */
#include HOP_BLOCKS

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
