/* Solves (K + shift) x = b for many shifts, each to its own tolerance, at imaginary mu. */

/* The fields of work that dos_multishift needs for this many shifts. The last 12 hold the table
 * of normal.h in up to four dimensions. */
int OWN(dos_multishift_fields)(int count) {
    return 5 + DEFERRED / 2 + count + 12;
}

/* unit = b / |b|. Gives |b|, with no square that could overflow or underflow. */
static double OWN(normalise)(const Grid *grid, const double *b, double *unit) {
    size_t length = OWN(column_length_double)(grid, EVEN);
    double scale = 0, norm;
    for (size_t i = 0; i < length; i++)
        if (fabs(b[i]) > scale || isnan(b[i])) scale = fabs(b[i]);
    global_sum(grid, &scale, 1);
    if (scale == 0) return 0;
    for (size_t i = 0; i < length; i++) unit[i] = b[i] / scale;
    OWN(plain_norms)(grid, EVEN, 1, unit, &norm);
    for (size_t i = 0; i < length; i++) unit[i] /= norm;
    return scale * norm;
}

/* Corrects one solution by further passes, until its true residual meets the tolerance or rounding
 * allows no better. Gives that residual, and adds to `iterations`. */
static double OWN(refine_shift)(const Dirac *dirac, double shift, const double *b, double tolerance,
                                int limit, int *iterations, double *x, double *residual,
                                dvec *work) {
    Dirac heavier = *dirac;
    heavier.mass = sqrt(dirac->mass * dirac->mass + shift);
    for (double before = INFINITY, norm, reached;; before = norm) {
        OWN(true_residual)(&heavier, EVEN, 1, b, x, residual, work);
        OWN(plain_norms)(dirac->precise.grid, EVEN, 1, residual, &norm);
        if (!(norm > tolerance) || norm > 0.9 * before || *iterations >= limit) return norm;
        double reduction = 0.5 * tolerance / norm;
        *iterations += OWN(shifted_cg_double)(dirac, &dirac->precise, 1, &shift, residual, norm,
                                         &reduction, limit - *iterations, x, &reached, NULL, 0,
                                         work);
    }
}

/* x[k] = (K + shifts[k])^-1 b from x = 0, for ascending shifts that are not negative.
 *
 * ROUGH is one pass in the cheapest precision, and trusts CG's own residuals. DOUBLE ends on the
 * true ones. There is no MIXED: corrections share no Krylov space, and cost what it would save.
 * `residuals` gets the relative residual of each shift, which is NaN after a breakdown.
 * `history` gets CG's alpha and beta for the smallest shift, in at most `*room` iterations of the
 * shared pass, and `*room` gets their number. Gives all the iterations. */
int OWN(dos_multishift)(const Dirac *dirac, int precision, int count, const double *shifts,
                        const double *tolerances, const double *b, double *x, int limit,
                        double *residuals, double *history, int *room, dvec *work) {
    const Grid *grid = dirac->precise.grid;
    size_t length = OWN(column_length_double)(grid, EVEN), size = (size_t)grid->blocks * SPINOR;
    double *unit = (double *)work, *residual = (double *)(work + size), reductions[count];
    work += 2 * size;
    memset(x, 0, count * length * sizeof(double));
    double norm = OWN(normalise)(grid, b, unit);
    if (norm == 0 || !isfinite(norm)) {
        for (int k = 0; k < count; k++) residuals[k] = norm == 0 ? 0 : NAN;
        return *room = 0;
    }

    /* The margin lets the true residual pass although it lags behind CG's own. */
    for (int k = 0; k < count; k++) reductions[k] = 0.9 * tolerances[k];
    int iterations = precision == ROUGH && dirac->single.grid
        ? OWN(shifted_cg_single)(dirac, &dirac->single, count, shifts, unit, 1, reductions, limit,
                                 x, residuals, history, *room, (fvec *)work)
        : OWN(shifted_cg_double)(dirac, &dirac->precise, count, shifts, unit, 1, reductions, limit,
                                 x, residuals, history, *room, work);
    if (iterations < *room) *room = iterations;

    for (int k = 0; k < count; k++, x += length) {
        if (precision != ROUGH)
            residuals[k] = OWN(refine_shift)(dirac, shifts[k], unit, tolerances[k], limit,
                                             &iterations, x, residual, work);
        for (size_t i = 0; i < length; i++) x[i] *= norm;
    }
    return iterations;
}
