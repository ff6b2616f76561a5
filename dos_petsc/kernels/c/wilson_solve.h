/* Wilson solves to a tolerance, by passes in either precision on the true residual. */

/* Beyond this diagonal, K^dagger K would leave the range of single precision. */
static const double SINGLE_DIAGONAL = 1e4;

typedef struct {
    const Dirac *dirac;
    int which, squared, precision; /* the matrix is as in wilson_pass */
    double shift;
    int limit, iterations;
    dvec *work; /* KRYLOV_FIELDS and one more */
} WilsonSolve;

static int takes_single(const Dirac *dirac, int precision) {
    return precision != DOUBLE && dirac->single.grid && dirac->mass < SINGLE_DIAGONAL;
}

/* residual = b - M x. Gives its norm. */
static double wilson_residual(const WilsonSolve *solve, const System *system, const double *b,
                              const double *x, double *residual) {
    const Grid *grid = system->stencil->grid;
    dvec *r = solve->work + system->size, *p = r + system->size, *q = p + system->size;
    wilson_pack_double(grid, system->which, b, 1, r);
    wilson_pack_double(grid, system->which, x, 1, p);
    if (solve->shift) wilson_sum_double(system, r, -solve->shift, p, r);
    if (solve->squared) wilson_apply_double(system, 0, 1, p, 0, q), p = q;
    double square = wilson_apply_double(system, solve->squared, -1, p, 1, r);
    global_sum(grid, &square, 1);
    wilson_unpack_double(grid, system->which, r, SPINOR, 1, 0, residual);
    return sqrt(square);
}

/* Corrects x, which is zero unless `begun`, until its true residual is `wanted` or rounding allows
 * no better. ROUGH is as in dos_solve. Gives the residual's norm; NaN after a breakdown. */
static double wilson_refine(WilsonSolve *solve, const double *b, double b_norm, double wanted,
                            int begun, double *x) {
    const Dirac *dirac = solve->dirac;
    System precise = wilson_system(dirac, &dirac->precise, solve->which, solve->work);
    double *residual = (double *)(solve->work + KRYLOV_FIELDS * precise.size);
    double norm = begun ? wilson_residual(solve, &precise, b, x, residual) : b_norm;
    int single = takes_single(dirac, solve->precision), quick = !solve->squared;

    for (const double *source = begun ? residual : b;; source = residual) {
        if (!isfinite(norm)) return NAN;
        if (norm <= wanted || solve->iterations >= solve->limit) return norm;
        /* The margin lets the true residual pass although it lags behind the solver's own. */
        int trusted = solve->precision == ROUGH;
        double reduction = 0.9 * wanted / norm;
        if (single) {
            System system = wilson_system(dirac, &dirac->single, solve->which, solve->work);
            if (!trusted) reduction = fmax(reduction, SINGLE_REACH);
            wilson_pass_single(&system, solve->squared, solve->shift, &quick, source, norm,
                               reduction, solve->limit, &solve->iterations, x);
        } else {
            wilson_pass_double(&precise, solve->squared, solve->shift, &quick, source, norm,
                               reduction, solve->limit, &solve->iterations, x);
        }
        if (trusted && solve->iterations < solve->limit) {
            plain_norms(&precise.flat, solve->which, 1, x, &norm);
            return isfinite(norm) ? wanted : NAN;
        }
        double before = norm;
        norm = wilson_residual(solve, &precise, b, x, residual);
        if (norm > (single ? 0.1 : 0.9) * before) {
            if (!single && !quick) return norm; /* rounding allows no better */
            if (single) single = 0;
            else quick = 0;
        }
    }
}

/* The fields of work that dos_wilson_solve needs, or dos_wilson_multishift for `count` shifts. */
int dos_wilson_fields(int count) {
    return KRYLOV_FIELDS + 1 + (count ? 1 + DEFERRED / 2 + count : 0);
}

/* As dos_solve, for the matrix N on the parities `which`, or with `squared` for N^dagger N. */
int dos_wilson_solve(const Dirac *dirac, int which, int squared, int precision, int columns,
                     const double *b, double *x, double tolerance, int limit, double *worst,
                     dvec *work) {
    Grid flat = flattened(dirac->precise.grid);
    size_t length = column_length_double(&flat, which);
    int iterations = 0;
    memset(x, 0, columns * length * sizeof(double));
    *worst = 0;
    for (int column = 0; column < columns; column++, b += length, x += length) {
        WilsonSolve solve = {dirac, which, squared, precision, 0, limit, 0, work};
        double b_norm;
        plain_norms(&flat, which, 1, b, &b_norm);
        double wanted = tolerance * b_norm, norm = wilson_refine(&solve, b, b_norm, wanted, 0, x);
        if (solve.iterations > iterations) iterations = solve.iterations;
        if (isnan(norm)) return *worst = NAN, iterations;
        if (norm > 0) *worst = fmax(*worst, norm <= wanted ? fmin(norm / b_norm, tolerance)
                                                           : norm / b_norm);
    }
    return iterations;
}

/* As dos_multishift, for K^dagger K. */
int dos_wilson_multishift(const Dirac *dirac, int precision, int count, const double *shifts,
                          const double *tolerances, const double *b, double *x, int limit,
                          double *residuals, double *history, int *room, dvec *work) {
    Grid flat = flattened(dirac->precise.grid);
    size_t length = column_length_double(&flat, EVEN);
    double *unit = (double *)work, reductions[count];
    work += (size_t)flat.blocks * SPINOR;
    double norm = normalise(&flat, b, unit);
    if (norm == 0 || !isfinite(norm)) {
        memset(x, 0, count * length * sizeof(double));
        for (int k = 0; k < count; k++) residuals[k] = norm == 0 ? 0 : NAN;
        return *room = 0;
    }

    for (int k = 0; k < count; k++) reductions[k] = 0.9 * tolerances[k];
    int single = takes_single(dirac, precision);
    System system = wilson_system(dirac, single ? &dirac->single : &dirac->precise, EVEN, work);
    int iterations = (single ? wilson_shifted_cg_single : wilson_shifted_cg_double)(
        &system, count, shifts, unit, reductions, limit, x, residuals, history, *room);
    if (iterations < *room) *room = iterations;

    for (int k = 0; k < count; k++, x += length) {
        if (precision != ROUGH) {
            WilsonSolve solve = {dirac, EVEN, 1, DOUBLE, shifts[k], limit, iterations, work};
            residuals[k] = wilson_refine(&solve, unit, 1, tolerances[k], 1, x);
            iterations = solve.iterations;
        }
        for (size_t i = 0; i < length; i++) x[i] *= norm;
    }
    return iterations;
}
