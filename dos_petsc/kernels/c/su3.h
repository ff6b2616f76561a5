/* 3 x 3 complex matrices in double precision, one in each lane. */

typedef struct {
    dvec v[3 * ROW];
} Matrix;

#define RE(matrix, row, column) (matrix)->v[ROW * (row) + 2 * (column)]
#define IM(matrix, row, column) (matrix)->v[ROW * (row) + 2 * (column) + 1]

INLINE void complete(Matrix *u) { third_row_double(u->v, u->v + LINK); }

/* An SU(3) matrix from its two stored rows, with its lanes shuffled. */
INLINE void load_rows(const Grid *grid, const dvec *rows, int shuffle, Matrix *u) {
#pragma GCC unroll 12
    for (int i = 0; i < LINK; i++) u->v[i] = rows[i];
    shuffle_double(grid, shuffle, LINK, u->v);
    complete(u);
}

/* The link in direction mu of the block that `step` names, in the lanes of the block it left. */
INLINE void load_link(const Grid *grid, const dvec *links, Step step, int mu, Matrix *u) {
    load_rows(grid, links + LINK * ((size_t)step.block * grid->dim + mu), step.shuffle, u);
}

/* Row i of a b, with either factor daggered. It is added to c, or replaces that of c. */
INLINE void multiply_row(const Matrix *a, int dagger_a, const Matrix *b, int dagger_b, int i,
                         int add, Matrix *restrict c) {
    dvec sum[ROW];
#pragma GCC unroll 6
    for (int j = 0; j < ROW; j++) sum[j] = add ? c->v[ROW * i + j] : (dvec){0};
#pragma GCC unroll 3
    for (int k = 0; k < 3; k++) {
        dvec a_re = dagger_a ? RE(a, k, i) : RE(a, i, k);
        dvec a_im = dagger_a ? -IM(a, k, i) : IM(a, i, k);
#pragma GCC unroll 3
        for (int j = 0; j < 3; j++) {
            dvec b_re = dagger_b ? RE(b, j, k) : RE(b, k, j);
            dvec b_im = dagger_b ? -IM(b, j, k) : IM(b, k, j);
            sum[2 * j] = sum[2 * j] + a_re * b_re - a_im * b_im;
            sum[2 * j + 1] = sum[2 * j + 1] + a_re * b_im + a_im * b_re;
        }
    }
#pragma GCC unroll 6
    for (int j = 0; j < ROW; j++) c->v[ROW * i + j] = sum[j];
}

/* The same for the first `rows` rows. */
INLINE void multiply(const Matrix *a, int dagger_a, const Matrix *b, int dagger_b, int rows,
                     int add, Matrix *restrict c) {
    for (int i = 0; i < rows; i++) multiply_row(a, dagger_a, b, dagger_b, i, add, c);
}

static const double INVERSE_ROOT_3 = 0.57735026918962576451;

/* p_a += factor Im Tr(T_a m), with T_a half the Gell-Mann matrices. */
INLINE void push(const Matrix *m, double factor, dvec *p) {
    double half = factor / 2;
    p[0] += half * (IM(m, 0, 1) + IM(m, 1, 0));
    p[1] += half * (RE(m, 0, 1) - RE(m, 1, 0));
    p[2] += half * (IM(m, 0, 0) - IM(m, 1, 1));
    p[3] += half * (IM(m, 0, 2) + IM(m, 2, 0));
    p[4] += half * (RE(m, 0, 2) - RE(m, 2, 0));
    p[5] += half * (IM(m, 1, 2) + IM(m, 2, 1));
    p[6] += half * (RE(m, 1, 2) - RE(m, 2, 1));
    p[7] += half * INVERSE_ROOT_3 * (IM(m, 0, 0) + IM(m, 1, 1) - 2 * IM(m, 2, 2));
}

/* q = scale sum_a p_a T_a */
INLINE void generator(const dvec *p, double scale, Matrix *q) {
    static const int pairs[3][3] = {{0, 1, 0}, {0, 2, 3}, {1, 2, 5}};
    double half = scale / 2;
#pragma GCC unroll 3
    for (int n = 0; n < 3; n++) {
        int i = pairs[n][0], j = pairs[n][1], a = pairs[n][2];
        RE(q, i, j) = RE(q, j, i) = half * p[a];
        IM(q, j, i) = half * p[a + 1];
        IM(q, i, j) = -IM(q, j, i);
        IM(q, n, n) = (dvec){0};
    }
    dvec eighth = INVERSE_ROOT_3 * p[7];
    RE(q, 0, 0) = half * (eighth + p[2]);
    RE(q, 1, 1) = half * (eighth - p[2]);
    RE(q, 2, 2) = -scale * eighth;
}

/* The first two rows of exp(i q), from `terms` terms of its series, for a traceless Hermitian q.
 * Since q^3 = c1 q + c0, the series is f0 + f1 q + f2 q^2, and only the f are iterated. */
INLINE void exponential(const Matrix *q, dvec c1, int terms, Matrix *result) {
    Matrix square;
    multiply(q, 0, q, 0, 3, 0, &square);
    dvec c0 = {0};
    for (int i = 0; i < 3 * ROW; i++) c0 += square.v[i] * q->v[i];
    c0 *= 1.0 / 3;

    dvec re[3] = {(dvec){0} + 1, {0}, {0}}, im[3] = {{0}, {0}, {0}};
    for (int n = terms; n > 0; n--) {
        double inverse = 1.0 / n;
        dvec q_re[3] = {c0 * re[2], re[0] + c1 * re[2], re[1]};
        dvec q_im[3] = {c0 * im[2], im[0] + c1 * im[2], im[1]};
        for (int k = 0; k < 3; k++) {
            re[k] = -inverse * q_im[k];
            im[k] = inverse * q_re[k];
        }
        re[0] += 1;
    }
    for (int i = 0; i < LINK; i += 2) {
        const dvec *a = q->v + i, *b = square.v + i;
        result->v[i] = re[1] * a[0] - im[1] * a[1] + re[2] * b[0] - im[2] * b[1];
        result->v[i + 1] = re[1] * a[1] + im[1] * a[0] + re[2] * b[1] + im[2] * b[0];
    }
    for (int i = 0; i < 2; i++) {
        RE(result, i, i) += re[0];
        IM(result, i, i) += im[0];
    }
}

/* One Newton step toward two orthonormal rows, so that rounding errors cannot pile up. */
INLINE void reunitarize(dvec *a, dvec *b) {
    dvec aa = {0}, bb = {0}, re = {0}, im = {0};
    for (int i = 0; i < ROW; i += 2) {
        aa += a[i] * a[i] + a[i + 1] * a[i + 1];
        bb += b[i] * b[i] + b[i + 1] * b[i + 1];
        re += a[i] * b[i] + a[i + 1] * b[i + 1];
        im += a[i] * b[i + 1] - a[i + 1] * b[i];
    }
    aa = 1.5 - 0.5 * aa;
    bb = 1.5 - 0.5 * bb;
    for (int i = 0; i < ROW; i += 2) {
        b[i] = bb * b[i] - re * a[i] + im * a[i + 1];
        b[i + 1] = bb * b[i + 1] - re * a[i + 1] - im * a[i];
        a[i] *= aa;
        a[i + 1] *= aa;
    }
}
