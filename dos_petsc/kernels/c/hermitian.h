/* Products and quotients of dense matrices that are known to be Hermitian. BLAS would compute
 * both triangles. Matrices are stored by columns, and `work` holds a panel. */

/* The upper triangle of total += factor a† b, for a and b with `rows` rows and n columns. */
void dos_upper_product(int rows, int n, double factor, const double complex *a,
                       const double complex *b, double complex *total, Lanes *work) {
    for (int first = 0; first < n; first += PANEL_LANES) {
        const int count = smaller(PANEL_LANES, n - first), last = first + count;
        read_columns(work, rows, b + (size_t)first * rows, rows, count);
        for (int i = 0; i < rows * PANEL; i++) work[i].re *= factor, work[i].im *= -factor;
        for (int i = 0; i < last; i += LINES) {
            Lanes sums[LINES * PANEL];
            const int lines = smaller(LINES, last - i);
            multiply_lines(sums, a + (size_t)i * rows, rows, lines, work, 0, rows);
            for (int lane = 0; lane < count; lane++)
                for (int j = 0; j < lines; j++)
                    total[(size_t)(first + lane) * n + i + j] += conj(get_lane(sums + j * PANEL, lane));
        }
    }
}

/* Solves for the rows of x from `from` towards `to`, which is left out, in steps of ±1: line j of
 * the triangle times x is the old x[j]. Without `inverse_diagonal` the diagonal is 1. */
INLINE void substitute(int n, const double complex *triangle, const double complex *inverse_diagonal,
                       int from, int to, const int step, Lanes *x) {
    for (int start = from; (to - start) * step > 0; start += step * LINES) {
        const int lines = smaller(LINES, (to - start) * step);
        const double complex *line = triangle + (size_t)start * n;
        Lanes sums[LINES * PANEL];
        multiply_lines(sums, line, step * n, lines, x, step > 0 ? from : start + 1,
                       step > 0 ? start : from + 1);
        for (int i = 0, j = start; i < lines; i++, j += step, line += step * n) {
            Lanes *sum = sums + i * PANEL;
            for (int k = start; k != j; k += step) add_outer(1, sum, line + k, 0, x + k * PANEL);
            for (int v = 0; v < PANEL; v++) {
                Lanes *own = x + j * PANEL + v;
                *own = (Lanes){own->re - sum[v].re, own->im - sum[v].im};
                if (inverse_diagonal) *own = add_product((Lanes){}, lanes_of(inverse_diagonal[j]), *own);
            }
        }
    }
}

/* z = v u⁻¹, where diag(signs) z is Hermitian. `lu` holds LAPACK's factors of the rows `order` of
 * u, and `inverse_diagonal` one over their diagonal. */
void dos_hermitian_quotient(int n, const double complex *v, const double complex *lu,
                            const double complex *inverse_diagonal, const int64_t *order,
                            const double *signs, double complex *z, Lanes *work) {
    for (int first = 0; first < n; first += PANEL_LANES) {
        const int count = smaller(PANEL_LANES, n - first);
        const int64_t *rows = order + first;
        for (size_t j = 0; j < (size_t)n; j++)
            for (int lane = 0; lane < PANEL_LANES; lane++)
                set_lane(work + j * PANEL, lane, v[j * n + rows[smaller(lane, count - 1)]]);
        substitute(n, lu, inverse_diagonal, 0, n, 1, work);
        substitute(n, lu, NULL, n - 1, first - 1, -1, work);
        for (int j = first; j < n; j++)
            for (int lane = 0; lane < smaller(count, j - first + 1); lane++) {
                const double complex entry = get_lane(work + j * PANEL, lane);
                z[rows[lane] * n + order[j]] = signs[rows[lane]] * signs[order[j]] * conj(entry);
                z[order[j] * n + rows[lane]] = entry;
            }
    }
}

/* Adds the diagonal of g⁻¹ y to `products`, and gives that of g⁻¹. Upper triangles hold the
 * Hermitian y, and r with g = r† r. The lower triangle of r is overwritten. */
void dos_inverse_diagonals(int n, double complex *r, const double complex *inverse_diagonal,
                           const double complex *y, double complex *products, double *inverse,
                           Lanes *work) {
    for (size_t j = 0; j < (size_t)n; j++)
        for (size_t i = j + 1; i < (size_t)n; i++) r[j * n + i] = conj(r[i * n + j]);
    for (int first = 0; first < n; first += PANEL_LANES) {
        const int count = smaller(PANEL_LANES, n - first);
        memset(work + first * PANEL, 0, (n - first) * PANEL * sizeof *work);
        for (int lane = 0; lane < count; lane++) set_lane(work + (first + lane) * PANEL, lane, 1);
        substitute(n, r, inverse_diagonal, first, n, 1, work);
        substitute(n, r, inverse_diagonal, n - 1, first - 1, -1, work);
        for (int j = first; j < n; j++)
            for (int i = first; i < smaller(first + count, j + 1); i++) {
                const double complex entry = get_lane(work + j * PANEL, i - first);
                const double complex term = quick_product(entry, conj(y[(size_t)j * n + i]));
                products[i] += term;
                if (i < j) products[j] += conj(term);
                else inverse[i] = creal(entry);
            }
    }
}
