/* All eigenvalues of a Hessenberg matrix at once, as roots of its characteristic polynomial.
 * See solvers/reduced/hessenberg.py. The matrix is stored by rows. */

static const double RESCALE = 0x1p300;

/* Aberth's steps for the `count` roots that `active` names, for a tridiagonal matrix. Each root
 * moves at once, so that the next ones see it. */
void dos_aberth(int n, const double complex *diagonal, const double complex *products,
                double complex *roots, int count, const int64_t *active, double *moved) {
    for (int first = 0; first < count; first += PANEL_LANES) {
        Lanes z[PANEL] = {}, repulsion[PANEL] = {}, value[PANEL][4] = {};
        for (int lane = 0; lane < PANEL_LANES; lane++)
            set_lane(z, lane, roots[active[smaller(first + lane, count - 1)]]);
        /* The leading minor and its derivative, and the same of the minor before it. */
        for (int v = 0; v < PANEL; v++) value[v][0] = lanes_of(1);
        for (int start = 0; start < n; start += 8)
            for (int v = 0; v < PANEL; v++) {
                Lanes p = value[v][0], dp = value[v][1], q = value[v][2], dq = value[v][3];
                for (int k = start; k < smaller(start + 8, n); k++) {
                    const double re = -creal(products[k]), im = -cimag(products[k]);
                    Lanes shifted = {z[v].re - creal(diagonal[k]), z[v].im - cimag(diagonal[k])};
                    Lanes next = add_product(add_multiple((Lanes){}, re, im, q), shifted, p);
                    Lanes slope = add_product(add_multiple(p, re, im, dq), shifted, dp);
                    q = p, dq = dp, p = next, dp = slope;
                    /* The root itself adds 0 / tiny. */
                    Lanes gap = {z[v].re - creal(roots[k]), z[v].im - cimag(roots[k])};
                    dvec weight = 1 / (gap.re * gap.re + gap.im * gap.im + 1e-300);
                    repulsion[v].re += gap.re * weight, repulsion[v].im -= gap.im * weight;
                }
                dvec scale = p.re * p.re + p.im * p.im + q.re * q.re + q.im * q.im;
                for (int lane = 0; lane < DOUBLE_LANES; lane++) scale[lane] = 1 / sqrt(scale[lane]);
                value[v][0] = (Lanes){scale * p.re, scale * p.im};
                value[v][1] = (Lanes){scale * dp.re, scale * dp.im};
                value[v][2] = (Lanes){scale * q.re, scale * q.im};
                value[v][3] = (Lanes){scale * dq.re, scale * dq.im};
            }
        for (int lane = 0; lane < smaller(PANEL_LANES, count - first); lane++) {
            const Lanes *own = value[lane / DOUBLE_LANES];
            double complex p = get_lane(own, lane % DOUBLE_LANES);
            double complex dp = get_lane(own + 1, lane % DOUBLE_LANES);
            double complex step = p / (dp - p * get_lane(repulsion, lane));
            roots[active[first + lane]] -= step;
            moved[first + lane] = size_of(step);
        }
    }
}

/* Divides the rows of one lane by RESCALE. What would underflow no longer counts. */
static void shrink_lane(Lanes *x, int rows, int lane) {
    for (int row = 0; row < rows; row++, x += PANEL) {
        double complex entry = get_lane(x, lane);
        set_lane(x, lane, size_of(entry) > 1 ? entry / RESCALE : 0);
    }
}

/* det(z - h) / prod (z - other roots) for z = roots[own], from the determinant's factors:
 * the subdiagonal, and defect * RESCALE^exponent. */
static double complex weierstrass_step(int n, const double complex *inverse_subdiagonal,
                                       const double complex *roots, int own, double complex defect,
                                       int exponent) {
    double complex product = 1;
    for (int k = 1; k < n; k++) {
        double complex gap = roots[own] - roots[k - (k <= own)];
        product = quick_product(product, quick_product(gap, inverse_subdiagonal[k]));
        if (size_of(product) > RESCALE) product /= RESCALE, exponent--;
        else if (size_of(product) < 1 / RESCALE) product *= RESCALE, exponent++;
    }
    return defect / product * pow(RESCALE, exponent);
}

/* Hyman's recurrence for each active root z: the unit vector x that solves all rows of h x = z x
 * but the first. Gives x as a column of `vectors`, the first row's residual, and the step to a
 * better root. `work` holds a panel of n rows. */
void dos_hyman(int n, const double complex *h, const double complex *inverse_subdiagonal,
               const double complex *roots, int count, const int64_t *active,
               double complex *vectors, double *residuals, double complex *steps, Lanes *work) {
    for (int first = 0; first < count; first += PANEL_LANES) {
        Lanes minus_z[PANEL] = {}, defect[PANEL] = {};
        dvec norm[PANEL] = {};
        int exponent[PANEL_LANES] = {};
        for (int lane = 0; lane < PANEL_LANES; lane++)
            set_lane(minus_z, lane, -roots[active[smaller(first + lane, count - 1)]]);
        for (int v = 0; v < PANEL; v++) work[(n - 1) * PANEL + v] = lanes_of(1);
        for (int top = n - 1; top >= 0; top -= LINES) {
            for (int lane = 0; lane < PANEL_LANES; lane++)
                if (norm[lane / DOUBLE_LANES][lane % DOUBLE_LANES] > RESCALE * RESCALE) {
                    shrink_lane(work + top * PANEL, n - top, lane);
                    norm[lane / DOUBLE_LANES][lane % DOUBLE_LANES] /= RESCALE * RESCALE;
                    exponent[lane]++;
                }
            Lanes sums[LINES * PANEL];
            multiply_lines(sums, h + (size_t)top * n, -n, smaller(LINES, top + 1), work, top + 1, n);
            for (int k = top; k > top - LINES && k >= 0; k--)
                for (int v = 0; v < PANEL; v++) {
                    Lanes *x = work + k * PANEL + v;
                    norm[v] += x->re * x->re + x->im * x->im;
                    defect[v] = add_product(sums[(top - k) * PANEL + v], minus_z[v], *x);
                    for (int j = k; j <= top; j++)
                        defect[v] = add_product(defect[v], lanes_of(h[(size_t)k * n + j]),
                                                work[j * PANEL + v]);
                    if (k)
                        x[-PANEL] =
                            add_product((Lanes){}, lanes_of(-inverse_subdiagonal[k]), defect[v]);
                }
        }
        for (int lane = 0; lane < smaller(PANEL_LANES, count - first); lane++) {
            const int own = active[first + lane];
            const double scale = 1 / sqrt(norm[lane / DOUBLE_LANES][lane % DOUBLE_LANES]);
            const double complex last = -get_lane(defect, lane);
            for (int k = 0; k < n; k++)
                vectors[(size_t)own * n + k] = scale * get_lane(work + k * PANEL, lane);
            residuals[first + lane] = scale * cabs(last);
            steps[first + lane] =
                weierstrass_step(n, inverse_subdiagonal, roots, own, last, exponent[lane]);
        }
    }
}
