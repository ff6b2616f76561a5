/* Solves to a tolerance, by CG passes in either precision on the true residual. */

static void OWN(plain_norms)(const Grid *grid, int which, int columns, const double *plain,
                             double *norms) {
    size_t length = OWN(column_length_double)(grid, which);
    for (int column = 0; column < columns; column++) {
        double sums[SPINOR] = {0};
        for (size_t site = 0; site < length; site += SPINOR, plain += SPINOR)
            for (int i = 0; i < SPINOR; i++) sums[i] += plain[i] * plain[i];
        norms[column] = 0;
        for (int i = 0; i < SPINOR; i++) norms[column] += sums[i];
    }
    global_sum(grid, norms, columns);
    for (int column = 0; column < columns; column++) norms[column] = sqrt(norms[column]);
}

/* residual = b - M x */
static void OWN(true_residual)(const Dirac *dirac, int which, int columns, const double *b,
                               const double *x, double *residual, dvec *work) {
    const Grid *grid = dirac->precise.grid;
    size_t size = (size_t)grid->blocks * columns * SPINOR;
    dvec *r = work, *p = r + size, *half = p + size;
    double ones[columns];
    for (int column = 0; column < columns; column++) ones[column] = 1;
    OWN(Normal_double) m = OWN(normal_double)(dirac, &dirac->precise, which, columns, p, half,
                                              ones, r);
    OWN(pack_double)(grid, which, columns, b, NULL, r);
    OWN(pack_double)(grid, which, columns, x, NULL, p);
    OWN(first_half_double)(&m, 0, NULL);
    OWN(second_half_double)(&m, NULL);
    OWN(unpack_double)(grid, which, columns, r, NULL, residual);
}

/* Solves M x = b from x = 0, with M as in normal.h. `work` holds five fields and a table.
 *
 * DOUBLE and MIXED end on the true residual. ROUGH is one pass in the cheapest precision, and
 * trusts CG's own residual: it serves forces, whose errors the accept step corrects.
 * Gives the iterations, and in `worst` the largest relative residual; NaN after a breakdown. */
int OWN(dos_solve)(const Dirac *dirac, int which, int precision, int columns, const double *b,
                   double *x, double tolerance, int limit, double *worst, dvec *work) {
    const Grid *grid = dirac->precise.grid;
    double *residual = (double *)work;
    work += (size_t)grid->blocks * columns * SPINOR;
    double b_norms[columns], norms[columns], reduction[columns];
    int single = precision != DOUBLE && dirac->single.grid, iterations = 0;
    memset(x, 0, columns * OWN(column_length_double)(grid, which) * sizeof(double));
    OWN(plain_norms)(grid, which, columns, b, b_norms);
    memcpy(norms, b_norms, sizeof norms);

    double before = 1;
    for (const double *source = b;; source = residual) {
        for (int column = 0; column < columns; column++) {
            double wanted = tolerance * b_norms[column];
            /* The margin lets the true residual pass although it lags behind CG's own. */
            reduction[column] = norms[column] > wanted ? 0.9 * wanted / norms[column] : 1;
            if (single && precision == MIXED)
                reduction[column] = fmax(reduction[column], SINGLE_REACH);
        }
        int left = limit - iterations;
        iterations += single ? OWN(cg_single)(dirac, &dirac->single, which, columns, source, norms,
                                              reduction, left, x, (fvec *)work)
                             : OWN(cg_double)(dirac, &dirac->precise, which, columns, source, norms,
                                              reduction, left, x, work);
        int trusted = precision == ROUGH && iterations < limit;
        if (!trusted) OWN(true_residual)(dirac, which, columns, b, x, residual, work);
        OWN(plain_norms)(grid, which, columns, trusted ? x : residual, norms);

        *worst = 0;
        for (int column = 0; column < columns; column++) {
            if (!isfinite(norms[column] + b_norms[column])) return *worst = NAN, iterations;
            if (b_norms[column] > 0) *worst = fmax(*worst, norms[column] / b_norms[column]);
        }
        if (trusted) *worst = tolerance;
        if (*worst <= tolerance || iterations >= limit) return iterations;
        if (*worst > (single ? 0.1 : 0.9) * before) {
            if (!single) return iterations; /* rounding allows no better */
            single = 0;
        }
        before = *worst;
    }
}
