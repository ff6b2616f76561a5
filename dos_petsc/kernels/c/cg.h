/* Conjugate gradients for all columns in one pass over the links, each with its own scalars. */

/* x += alpha p, then p = r + beta p. Gives this rank's |p|^2. */
static void NAME(advance)(const Grid *grid, int which, int columns, const double *alpha,
                          const double *beta, const vec *restrict r, vec *restrict p,
                          vec *restrict x, double *norms) {
    vec lane_norms[columns];
    memset(lane_norms, 0, sizeof lane_norms);
    FOR_PARITY(parity, which) {
        FOR_OWN(block, grid, parity) {
            for (int column = 0; column < columns; column++) {
                size_t here = (block * columns + column) * SPINOR;
                real step = (real)alpha[column], keep = (real)beta[column];
                vec norm = {0};
                for (size_t i = here; i < here + SPINOR; i++) {
                    x[i] += step * p[i];
                    p[i] = r[i] + keep * p[i];
                    norm += p[i] * p[i];
                }
                lane_norms[column] += norm;
            }
        }
    }
    for (int column = 0; column < columns; column++)
        norms[column] = NAME(lane_sum)(lane_norms[column]);
}

/* solution += M^-1 source, until each column's residual has shrunk by its `reduction`.
 * `norms` are those of the source. `work` holds four fields and a table. Gives the iterations. */
static int NAME(cg)(const Dirac *dirac, const Stencil *stencil, int which, int columns,
                    const double *source, const double *norms, const double *reduction, int limit,
                    double *solution, vec *work) {
    if (columns < 1) return 0; /* tells the compiler that the arrays below get filled */
    const Grid *grid = stencil->grid;
    size_t per_block = (size_t)columns * SPINOR, size = grid->blocks * per_block;
    vec *r = work, *p = r + size, *x = p + size, *half = x + size;
    double alpha[columns], beta[columns], rr[columns], next[columns], pmp[columns];
    NAME(Normal) m = NAME(normal)(dirac, stencil, which, columns, p, half, alpha, r);
    NAME(prepare)(&m, half + size);
    double shift = which == BOTH ? 0 : dirac->mass * dirac->mass;

    /* Sources are normalised to 1, so that single precision does not underflow. */
    for (int column = 0; column < columns; column++) {
        next[column] = norms[column] > 0 ? 1 / norms[column] : 0;
        rr[column] = norms[column] > 0;
        alpha[column] = beta[column] = 0;
    }
    NAME(pack)(grid, which, columns, source, next, r);
    FOR_PARITY(parity, which) {
        memset(p + grid->first[parity] * per_block, 0, grid->own[parity] * per_block * sizeof(vec));
        memset(x + grid->first[parity] * per_block, 0, grid->own[parity] * per_block * sizeof(vec));
    }

    int iterations = 0;
    for (;; iterations++) {
        NAME(advance)(grid, which, columns, alpha, beta, r, p, x, pmp);
        int active[columns], any = 0;
        for (int column = 0; column < columns; column++) {
            any |= active[column] = rr[column] > reduction[column] * reduction[column];
            pmp[column] *= shift;
            next[column] = 0;
        }
        if (!any || iterations >= limit) break;

        NAME(first_half)(&m, iterations, pmp);
        global_sum(grid, pmp, columns);
        for (int column = 0; column < columns; column++)
            alpha[column] = active[column] ? rr[column] / pmp[column] : 0;
        NAME(second_half)(&m, next);
        global_sum(grid, next, columns);
        for (int column = 0; column < columns; column++) {
            beta[column] = active[column] ? next[column] / rr[column] : 0;
            if (active[column]) rr[column] = next[column];
        }
    }
    NAME(unpack)(grid, which, columns, x, norms, solution);
    return iterations;
}
