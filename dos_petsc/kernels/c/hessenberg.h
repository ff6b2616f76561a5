/* All eigenvalues of a Hessenberg matrix at once, as roots of its characteristic polynomial.
 * See solvers/reduced/hessenberg.py. The matrix comes as two planes [real, imaginary][row][column].
 */

enum { ABERTH_WIDTH = 2, HYMAN_WIDTH = 4 };
static const double RESCALE = 0x1p300;

INLINE double size_of(double complex a) { return fabs(creal(a)) + fabs(cimag(a)); }

/* Without C's rules for infinities, which cost a call. */
INLINE double complex quick_product(double complex a, double complex b) {
    return CMPLX(creal(a) * creal(b) - cimag(a) * cimag(b), creal(a) * cimag(b) + cimag(a) * creal(b));
}

/* to += a from, on the columns first ... n - 1 of two rows whose imaginary parts lie `plane` on. */
INLINE void add_row(double *restrict to, double complex a, const double *restrict from,
                    size_t plane, int first, int n) {
    for (int j = first; j < n; j++) {
        double re = from[j], im = from[plane + j];
        to[j] += creal(a) * re - cimag(a) * im;
        to[plane + j] += creal(a) * im + cimag(a) * re;
    }
}

/* A similar tridiagonal matrix by elimination without pivots, which destroys h. Gives its diagonal,
 * and the products t[k][k - 1] t[k - 1][k]. */
void dos_tridiagonal(int n, double *h, double complex *diagonal, double complex *products) {
    const size_t plane = (size_t)n * n;
#define ENTRY(i, j) CMPLX(h[(size_t)(i) * n + (j)], h[plane + (size_t)(i) * n + (j)])
    products[0] = 0;
    for (int k = 0; k < n; k++) {
        diagonal[k] = ENTRY(k, k);
        if (k + 1 == n) break;
        products[k + 1] = ENTRY(k + 1, k) * ENTRY(k, k + 1);
        const double complex inverse = 1 / ENTRY(k, k + 1);
        double *row = h + (size_t)k * n;
        for (int i = k + 1; i < smaller(k + 3, n); i++)
            add_row(h + (size_t)i * n, -ENTRY(i, k + 1) * inverse, row, plane, k + 2, n);
        for (int j = k + 2; j < n; j++)
            add_row(row + n, quick_product(ENTRY(k, j), inverse), h + (size_t)j * n, plane, j - 1, n);
    }
#undef ENTRY
}

/* Aberth's steps for the `count` roots that `active` names, for a tridiagonal matrix. Each root
 * moves at once, so that the next ones see it. */
void dos_aberth(int n, const double complex *diagonal, const double complex *products,
                double complex *roots, int count, const int64_t *active, double *moved) {
    const int lanes = ABERTH_WIDTH * DOUBLE_LANES;
    for (int first = 0; first < count; first += lanes) {
        Lanes z[ABERTH_WIDTH] = {}, repulsion[ABERTH_WIDTH] = {}, value[ABERTH_WIDTH][4] = {};
        for (int lane = 0; lane < lanes; lane++)
            set_lane(z, lane, roots[active[smaller(first + lane, count - 1)]]);
        /* The leading minor and its derivative, and the same of the minor before it. */
        for (int v = 0; v < ABERTH_WIDTH; v++) value[v][0] = lanes_of(1);
        for (int start = 0; start < n; start += 8)
            for (int v = 0; v < ABERTH_WIDTH; v++) {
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
        for (int lane = 0; lane < smaller(lanes, count - first); lane++) {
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
    for (int row = 0; row < rows; row++, x += HYMAN_WIDTH) {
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
void dos_hyman(int n, const double *h, const double complex *inverse_subdiagonal,
               const double complex *roots, int count, const int64_t *active,
               double complex *vectors, double *residuals, double complex *steps, Lanes *work) {
    enum { LANES_IN_PANEL = HYMAN_WIDTH * DOUBLE_LANES };
    for (int first = 0; first < count; first += LANES_IN_PANEL) {
        Lanes minus_z[HYMAN_WIDTH] = {}, defect[HYMAN_WIDTH] = {};
        dvec norm[HYMAN_WIDTH] = {};
        int exponent[LANES_IN_PANEL] = {};
        for (int lane = 0; lane < LANES_IN_PANEL; lane++)
            set_lane(minus_z, lane, -roots[active[smaller(first + lane, count - 1)]]);
        for (int v = 0; v < HYMAN_WIDTH; v++) work[(n - 1) * HYMAN_WIDTH + v] = lanes_of(1);
        for (int k = n - 1; k >= 0; k--) {
            const double *re = h + (size_t)k * n, *im = re + (size_t)n * n;
            Lanes sum[HYMAN_WIDTH] = {}, *x = work + k * HYMAN_WIDTH;
            for (int v = 0; v < HYMAN_WIDTH; v++) norm[v] += x[v].re * x[v].re + x[v].im * x[v].im;
            for (int lane = 0; lane < LANES_IN_PANEL; lane++)
                if (norm[lane / DOUBLE_LANES][lane % DOUBLE_LANES] > RESCALE * RESCALE) {
                    shrink_lane(x, n - k, lane);
                    norm[lane / DOUBLE_LANES][lane % DOUBLE_LANES] /= RESCALE * RESCALE;
                    exponent[lane]++;
                }
            for (int j = n - 1; j >= k; j--)
                for (int v = 0; v < HYMAN_WIDTH; v++)
                    sum[v] = add_multiple(sum[v], re[j], im[j], work[j * HYMAN_WIDTH + v]);
            for (int v = 0; v < HYMAN_WIDTH; v++) {
                defect[v] = add_product(sum[v], minus_z[v], x[v]);
                if (k)
                    x[v - HYMAN_WIDTH] = add_multiple((Lanes){}, -creal(inverse_subdiagonal[k]),
                                                      -cimag(inverse_subdiagonal[k]), defect[v]);
            }
        }
        for (int lane = 0; lane < smaller(LANES_IN_PANEL, count - first); lane++) {
            const int own = active[first + lane];
            const double scale = 1 / sqrt(norm[lane / DOUBLE_LANES][lane % DOUBLE_LANES]);
            const double complex last = -get_lane(defect, lane);
            for (int k = 0; k < n; k++)
                vectors[(size_t)own * n + k] = scale * get_lane(work + k * HYMAN_WIDTH, lane);
            residuals[first + lane] = scale * cabs(last);
            steps[first + lane] =
                weierstrass_step(n, inverse_subdiagonal, roots, own, last, exponent[lane]);
        }
    }
}
