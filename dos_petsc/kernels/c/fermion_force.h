/* Forces of terms Re a^dagger H b, summed over columns. */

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

/* The part of Re a^dagger H b with a on one parity and b on the other. Its backward hops are the
 * forward hops of b^dagger H^dagger a. */
static double kick_both_ways(const Dirac *dirac, int parity_of_a, int columns, dvec *a, dvec *b,
                             double step, dvec *momenta) {
    Weights plain = hop_weights(dirac, 0, 0), adjoint = hop_weights(dirac, 1, 0);
    double by_phase = kick_parity(&dirac->precise, parity_of_a, columns, a, b, plain.space,
                                  plain.time[0], step, momenta);
    return by_phase + kick_parity(&dirac->precise, !parity_of_a, columns, b, a, adjoint.space,
                                  adjoint.time[0], step, momenta);
}

/* momenta -= step d/dU Re a^dagger H b. `work` holds two fields. */
void dos_kick(const Dirac *dirac, int columns, const double *a, const double *b, double step,
              dvec *momenta, dvec *work) {
    const Grid *grid = dirac->precise.grid;
    dvec *left = work, *right = left + (size_t)grid->blocks * columns * SPINOR;
    pack_double(grid, BOTH, columns, a, NULL, left);
    pack_double(grid, BOTH, columns, b, NULL, right);
    FOR_PARITY(parity, BOTH) kick_both_ways(dirac, parity, columns, left, right, step, momenta);
}

/* momenta -= step dS/dU for S = phi^dagger K^-1 phi at imaginary mu, given x = K^-1 phi:
 * dS = -2 Re (H x)^dagger dH x. Gives dS/d(Im mu). `work` holds one field. */
double dos_schur_kick(const Dirac *dirac, int columns, const double *x, double step,
                      dvec *momenta, dvec *work) {
    const Grid *grid = dirac->precise.grid;
    Hop_double hop = {hop_weights(dirac, 0, 0), columns, work, work, NULL, 0, NULL};
    pack_double(grid, EVEN, columns, x, NULL, work);
    hop_double(&dirac->precise, &hop, ODD, NULL);
    double by_phase = -2 * kick_both_ways(dirac, ODD, columns, work, work, -2 * step, momenta);
    global_sum(grid, &by_phase, 1);
    return by_phase;
}
