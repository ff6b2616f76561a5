/* Complex numbers side by side: one row of a few columns of a dense matrix, a column in each lane. */

typedef struct {
    dvec re, im;
} Lanes;

INLINE Lanes lanes_of(double complex a) {
    return (Lanes){(dvec){} + creal(a), (dvec){} + cimag(a)};
}

/* sum + a x */
INLINE Lanes add_multiple(Lanes sum, double re, double im, Lanes x) {
    return (Lanes){sum.re + re * x.re - im * x.im, sum.im + re * x.im + im * x.re};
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

INLINE int smaller(int a, int b) { return a < b ? a : b; }

/* Between a panel with `width` vectors a row and `count` columns that lie `stride` apart. */
INLINE void read_columns(Lanes *panel, int width, int rows, const double complex *columns,
                         size_t stride, int count) {
    for (int row = 0; row < rows; row++)
        for (int lane = 0; lane < width * DOUBLE_LANES; lane++)
            set_lane(panel + row * width, lane, lane < count ? columns[lane * stride + row] : 0);
}

INLINE void write_columns(const Lanes *panel, int width, int rows, double complex *columns,
                          size_t stride, int count) {
    for (int lane = 0; lane < count; lane++)
        for (int row = 0; row < rows; row++)
            columns[lane * stride + row] = get_lane(panel + row * width, lane);
}
