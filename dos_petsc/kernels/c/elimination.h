/* Similarity transformations by Gaussian elimination. See solvers/reduced/hessenberg.py. */

enum { GROUP = 6 };

/* to[first ... n) += the sum of factors[j] lines[j], for GROUP lines of n numbers or fewer. */
static void add_lines(double complex *to, const double complex *lines,
                      const double complex *factors, int count, int first, int n) {
    const double complex *line[GROUP];
    double complex factor[GROUP];
    for (int j = 0; j < GROUP; j++) {
        line[j] = lines + (size_t)smaller(j, count - 1) * n;
        factor[j] = j < count ? factors[j] : 0;
    }
    dvec sign;
    ivec partner; /* swaps real and imaginary parts */
    for (int lane = 0; lane < DOUBLE_LANES; lane++) sign[lane] = lane % 2 ? 1 : -1;
    for (int word = 0; word < 2 * DOUBLE_LANES; word++) partner[word] = word ^ 2;
    int i = first;
    for (; i + DOUBLE_LANES / 2 <= n; i += DOUBLE_LANES / 2) {
        dvec by_real, by_imaginary = {}, x;
        memcpy(&by_real, to + i, sizeof x);
        for (int j = 0; j < GROUP; j++) {
            memcpy(&x, line[j] + i, sizeof x);
            by_real += creal(factor[j]) * x, by_imaginary += cimag(factor[j]) * x;
        }
        by_real += sign * (dvec)shuffle_words((ivec)by_imaginary, partner);
        memcpy(to + i, &by_real, sizeof x);
    }
    for (; i < n; i++)
        for (int j = 0; j < GROUP; j++) to[i] += quick_product(factor[j], line[j][i]);
}

INLINE void exchange(double complex *a, double complex *b, size_t stride, int count) {
    for (size_t i = 0; i < count * stride; i += stride) {
        double complex kept = a[i];
        a[i] = b[i], b[i] = kept;
    }
}

/* a N = N h, with h Hessenberg and N unit lower triangular, after rows and columns k of a have
 * changed places with swaps[k]. N overwrites the lower triangle of a, which is stored by columns.
 * h is stored by rows and comes filled with zeros. `work` holds 2n numbers. */
void dos_hessenberg(int n, double complex *a, double complex *h, int32_t *swaps,
                    double complex *work) {
    double complex *image = work, *next = work + n, minus[GROUP];
    memset(next, 0, n * sizeof *next);
    swaps[0] = 0;
    for (int k = 0; k < n; k++) {
        double complex *column = a + (size_t)k * n;
        memcpy(image, column, n * sizeof *image);
        for (int j = k + 1; j < n; j += GROUP)
            add_lines(image, a + (size_t)j * n, next + j, smaller(GROUP, n - j), 0, n);
        memcpy(column + k + 1, next + k + 1, (n - k - 1) * sizeof *next);
        /* Expand a N[k] in the columns of N so far. What is left gives the next column. */
        for (int start = 1; start <= k; start += GROUP) {
            const int stop = smaller(start + GROUP, k + 1);
            for (int j = start; j < stop; j++) {
                minus[j - start] = -image[j];
                for (int i = j + 1; i < stop; i++)
                    image[i] -= quick_product(image[j], a[(size_t)j * n + i]);
            }
            add_lines(image, a + (size_t)start * n, minus, stop - start, stop, n);
        }
        for (int i = 0; i <= k; i++) h[(size_t)i * n + k] = image[i];
        if (k + 1 == n) break;
        int pivot = k + 1;
        for (int i = k + 2; i < n; i++)
            if (size_of(image[i]) > size_of(image[pivot])) pivot = i;
        swaps[k + 1] = pivot;
        exchange(image + k + 1, image + pivot, 1, 1);
        exchange(a + k + 1, a + pivot, n, n);
        exchange(column + n, a + (size_t)pivot * n, 1, n);
        h[(size_t)(k + 1) * n + k] = image[k + 1];
        const double complex inverse = 1 / image[k + 1];
        for (int i = k + 2; i < n; i++) next[i] = quick_product(image[i], inverse);
    }
}

/* A tridiagonal matrix similar to h, which is destroyed. No pivots are possible here. Gives its
 * diagonal, and the products t[k][k - 1] t[k - 1][k]. */
void dos_tridiagonal(int n, double complex *h, double complex *diagonal, double complex *products) {
    products[0] = 0;
    for (int k = 0; k < n; k++) {
        double complex *row = h + (size_t)k * n;
        diagonal[k] = row[k];
        if (k + 1 == n) break;
        products[k + 1] = row[n + k] * row[k + 1];
        const double complex inverse = 1 / row[k + 1];
        for (int j = k + 2; j < n; j++) row[j] = quick_product(row[j], inverse);
        for (int i = 1; i < smaller(3, n - k); i++) {
            const double complex factor = -row[i * n + k + 1];
            add_lines(row + i * n, row, &factor, 1, k + 2, n);
        }
        for (int j = k + 2; j < n; j += GROUP)
            add_lines(row + n, h + (size_t)j * n, row + j, smaller(GROUP, n - j), j - 1, n);
    }
}
