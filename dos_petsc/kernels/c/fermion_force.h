/* Forces of terms Re a^dagger H b, summed over columns. */

/* The part of Re a^dagger H b with a on one parity and b on the other. Its backward hops are the
 * forward hops of b^dagger H^dagger a. */
static double OWN(kick_both_ways)(const Dirac *dirac, int parity_of_a, int columns, dvec *a,
                                  dvec *b, double step, dvec *momenta) {
    Weights plain = hop_weights(dirac, 0, 0), adjoint = hop_weights(dirac, 1, 0);
    double by_phase = OWN(kick_parity)(&dirac->precise, parity_of_a, columns, a, b, plain.space,
                                       plain.time[0], step, momenta);
    return by_phase + OWN(kick_parity)(&dirac->precise, !parity_of_a, columns, b, a, adjoint.space,
                                       adjoint.time[0], step, momenta);
}

/* momenta -= step d/dU Re a^dagger H b. `work` holds two fields. */
void OWN(dos_kick)(const Dirac *dirac, int columns, const double *a, const double *b, double step,
                   dvec *momenta, dvec *work) {
    const Grid *grid = dirac->precise.grid;
    dvec *left = work, *right = left + (size_t)grid->blocks * columns * SPINOR;
    OWN(pack_double)(grid, BOTH, columns, a, NULL, left);
    OWN(pack_double)(grid, BOTH, columns, b, NULL, right);
    FOR_PARITY(parity, BOTH) OWN(kick_both_ways)(dirac, parity, columns, left, right, step,
                                                 momenta);
}

/* momenta -= step dS/dU for S = phi^dagger K^-1 phi at imaginary mu, given x = K^-1 phi:
 * dS = -2 Re (H x)^dagger dH x. Gives dS/d(Im mu). `work` holds one field. */
double OWN(dos_schur_kick)(const Dirac *dirac, int columns, const double *x, double step,
                           dvec *momenta, dvec *work) {
    const Grid *grid = dirac->precise.grid;
    OWN(Hop_double) hop = {hop_weights(dirac, 0, 0), columns, work, work, NULL, 0, NULL};
    OWN(pack_double)(grid, EVEN, columns, x, NULL, work);
    OWN(hop_double)(&dirac->precise, &hop, ODD, NULL);
    double by_phase = -2 * OWN(kick_both_ways)(dirac, ODD, columns, work, work, -2 * step, momenta);
    global_sum(grid, &by_phase, 1);
    return by_phase;
}
