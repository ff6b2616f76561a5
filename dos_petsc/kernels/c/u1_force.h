/* The force of forward hops on U(1) links. */

/* As in su3_force.h, by the phase A of U = exp(iA). Momenta are [block][direction]. */
static double kick_parity_colourless(const Stencil *stencil, int parity, int columns,
                                     const dvec *left, dvec *right, double space,
                                     double complex time, double step, dvec *momenta) {
    const Grid *grid = stencil->grid;
    const dvec *table = stencil->links;
    dvec by_phase = {0};
    fill_halo(grid, !parity, right, columns * SPINOR * VECTOR_BYTES);
    FOR_OWN(block, grid, parity) {
        for (int mu = 0; mu < grid->dim; mu++) {
            size_t link = block * grid->dim + mu;
            Step ahead = grid->neighbours[2 * link];
            const dvec *u = table + block * TABLE_VECTORS(grid->dim) + 4 * mu;
            dvec product[SPINOR] = {{0}};
            for (int column = 0; column < columns; column++) {
                const dvec *here = left + (block * columns + column) * SPINOR;
                add_hop_double_colourless(grid, ahead, here[0], -here[1], 1,
                                          right + ((size_t)ahead.block * columns + column) * SPINOR,
                                          product);
            }
            int temporal = mu == grid->dim - 1;
            double complex weight = temporal ? time : space;
            dvec re = u[0] * product[0] - u[1] * product[1];
            dvec im = u[0] * product[1] + u[1] * product[0];
            dvec force = -(creal(weight) * im + cimag(weight) * re);
            momenta[link] -= step * force;
            if (temporal) by_phase += force;
        }
    }
    return lane_sum_double(by_phase);
}
