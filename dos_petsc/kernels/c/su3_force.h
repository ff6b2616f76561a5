/* The force of forward hops on SU(3) links. */
#include "su3.h"

/* momenta -= step d/dU Re sum_x w left(x)^dagger sign U_mu(x) right(x + mu), for x of one parity;
 * w is `space` or `time`. Gives this rank's derivative of that sum by a phase on temporal links. */
static double kick_parity(const Stencil *stencil, int parity, int columns, const dvec *left,
                          dvec *right, double space, double complex time, double step,
                          dvec *momenta) {
    const Grid *grid = stencil->grid;
    const dvec *signs = stencil->signs;
    dvec by_phase = {0};
    fill_halo(grid, !parity, right, columns * SPINOR * VECTOR_BYTES);
    FOR_OWN(block, grid, parity) {
        for (int mu = 0; mu < grid->dim; mu++) {
            size_t link = block * grid->dim + mu;
            Step ahead = grid->neighbours[2 * link];
            int temporal = mu == grid->dim - 1;
            double complex weight = temporal ? time : space;
            const dvec *rows = (const dvec *)stencil->links + LINK * link;
            Matrix outer = {{{0}}};
            for (int column = 0; column < columns; column++) {
                const dvec *here = left + (block * columns + column) * SPINOR;
                dvec moved[SPINOR] = {{0}};
                add_hop_double(grid, ahead, 0, rows, signs[stencil->sign_index[2 * link]], &weight,
                               1, right + ((size_t)ahead.block * columns + column) * SPINOR, moved);
                for (int i = 0; i < 3; i++) {
                    dvec re = moved[2 * i], im = moved[2 * i + 1];
                    for (int j = 0; j < 3; j++) {
                        RE(&outer, i, j) += re * here[2 * j] + im * here[2 * j + 1];
                        IM(&outer, i, j) += im * here[2 * j] - re * here[2 * j + 1];
                    }
                }
            }
            push(&outer, step, momenta + MOMENTUM * link);
            if (temporal) by_phase -= IM(&outer, 0, 0) + IM(&outer, 1, 1) + IM(&outer, 2, 2);
        }
    }
    return lane_sum_double(by_phase);
}
