/* Complex numbers side by side: one row of a few columns of a dense matrix, a column in each lane. */

enum { PANEL = 2, PANEL_LANES = PANEL * DOUBLE_LANES }; /* vectors and columns in a row */

typedef struct {
    dvec re, im;
} Lanes;

INLINE Lanes lanes_of(double complex a) {
    return (Lanes){creal(a) - (dvec){}, cimag(a) - (dvec){}};
}

/* sum + a x */
INLINE Lanes add_multiple(Lanes sum, double re, double im, Lanes x) {
    return (Lanes){sum.re + re * x.re - im * x.im, sum.im + re * x.im + im * x.re};
}

/* sum[i] += column[i * stride] x for i < rows, where x and each sum[i] are one row of a panel. */
INLINE void add_outer(const int rows, Lanes *sum, const double complex *column, ptrdiff_t stride,
                      const Lanes *x) {
    for (int i = 0; i < rows; i++)
        for (int v = 0; v < PANEL; v++)
            sum[i * PANEL + v] = add_multiple(sum[i * PANEL + v], creal(column[i * stride]),
                                              cimag(column[i * stride]), x[v]);
}

/* sum + x y */
INLINE Lanes add_product(Lanes sum, Lanes x, Lanes y) {
    return (Lanes){sum.re + x.re * y.re - x.im * y.im, sum.im + x.re * y.im + x.im * y.re};
}

INLINE double complex get_lane(const Lanes *row, int lane) {
    row += lane / DOUBLE_LANES;
    return CMPLX(row->re[lane % DOUBLE_LANES], row->im[lane % DOUBLE_LANES]);
}

INLINE void set_lane(Lanes *row, int lane, double complex value) {
    row += lane / DOUBLE_LANES;
    row->re[lane % DOUBLE_LANES] = creal(value);
    row->im[lane % DOUBLE_LANES] = cimag(value);
}

INLINE double size_of(double complex a) { return fabs(creal(a)) + fabs(cimag(a)); }

/* Without C's rules for infinities, which cost a call. */
INLINE double complex quick_product(double complex a, double complex b) {
    return CMPLX(creal(a) * creal(b) - cimag(a) * cimag(b), creal(a) * cimag(b) + cimag(a) * creal(b));
}

INLINE int smaller(int a, int b) { return a < b ? a : b; }

enum { LINES = 2 };

/* Row i of sums = line i times the rows first ... last - 1 of the panel x, for `count` lines that
 * lie `stride` apart. At most LINES. */
INLINE void multiply_lines(Lanes *sums, const double complex *lines, ptrdiff_t stride, int count,
                           const Lanes *x, ptrdiff_t first, ptrdiff_t last) {
    Lanes sum[LINES * PANEL] = {};
    if (count < LINES) stride = 0;
    for (ptrdiff_t j = first; j < last; j++) add_outer(LINES, sum, lines + j, stride, x + j * PANEL);
    for (int i = 0; i < LINES * PANEL; i++) sums[i] = sum[i];
}

/* Between a panel and `count` columns that lie `stride` apart. */
INLINE void read_columns(Lanes *panel, int rows, const double complex *columns, size_t stride,
                         int count) {
    for (int row = 0; row < rows; row++)
        for (int lane = 0; lane < PANEL_LANES; lane++)
            set_lane(panel + row * PANEL, lane, columns[smaller(lane, count - 1) * stride + row]);
}

INLINE void write_columns(const Lanes *panel, int rows, double complex *columns, size_t stride,
                          int count) {
    for (int lane = 0; lane < count; lane++)
        for (int row = 0; row < rows; row++)
            columns[lane * stride + row] = get_lane(panel + row * PANEL, lane);
}
