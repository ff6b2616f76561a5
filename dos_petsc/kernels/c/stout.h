/* One step of stout smearing, U' = exp(iQ) U, and its chain rule (Morningstar and Peardon,
 * hep-lat/0311018). Q = sum_a q_a T_a and forces are stored as momenta are. */

/* q_a = -2 rho Im Tr(T_a U C^dagger) is a kick by the plaquette action at beta = 6. */
void dos_stout_smear(const Grid *grid, const dvec *links, double rho, dvec *q, dvec *smeared) {
    size_t count = (size_t)grid->blocks * grid->dim;
    memset(q, 0, count * MOMENTUM * sizeof(dvec));
    dos_gauge_kick(grid, links, q, 6, rho);
    memcpy(smeared, links, count * LINK * sizeof(dvec));
    dos_drift(grid, smeared, q, 1);
}

typedef struct {
    dvec re, im;
} Complex;

/* A polynomial in Q, reduced to degree two by Q^3 = c1 Q + c0. */
typedef struct {
    Complex c[3];
} Quadratic;

INLINE Complex plus_product(Complex sum, Complex a, Complex b) {
    return (Complex){sum.re + a.re * b.re - a.im * b.im, sum.im + a.re * b.im + a.im * b.re};
}

INLINE Complex entry(const Matrix *m, int i, int j) { return (Complex){RE(m, i, j), IM(m, i, j)}; }

INLINE Quadratic times_q(Quadratic f, dvec c0, dvec c1) {
    return (Quadratic){{{c0 * f.c[2].re, c0 * f.c[2].im},
                        {f.c[0].re + c1 * f.c[2].re, f.c[0].im + c1 * f.c[2].im},
                        f.c[1]}};
}

/* f = exp(iQ), and the derivative of its coefficients by c0, term by term. Unlike the closed form,
 * the series has no 0/0 where Q vanishes or two of its eigenvalues meet. */
INLINE void exponential_series(dvec c0, dvec c1, Quadratic *f, Quadratic *by_c0) {
    double largest = 0;
    for (int lane = 0; lane < DOUBLE_LANES; lane++)
        largest = c1[lane] > largest ? c1[lane] : largest;
    double eigenvalue_bound = sqrt(4 * largest / 3), power = 1, factorial = 1;
    int terms = 0;
    while (power > 1e-16 * factorial) {
        power *= eigenvalue_bound;
        factorial *= ++terms;
    }
    *f = *by_c0 = (Quadratic){0};
    f->c[0].re += 1;
    for (int n = terms; n > 0; n--) {
        double inverse = 1.0 / n;
        Quadratic qf = times_q(*f, c0, c1), q_by_c0 = times_q(*by_c0, c0, c1);
        q_by_c0.c[0].re += f->c[2].re;
        q_by_c0.c[0].im += f->c[2].im;
#pragma GCC unroll 3
        for (int k = 0; k < 3; k++) {
            f->c[k] = (Complex){-inverse * qf.c[k].im, inverse * qf.c[k].re};
            by_c0->c[k] = (Complex){-inverse * q_by_c0.c[k].im, inverse * q_by_c0.c[k].re};
        }
        f->c[0].re += 1;
    }
}

/* Given the force F on exp(iQ) U: `lambda` gets the force on Q, which is the mean of
 * exp(-isQ) F exp(isQ) over 0 < s < 1, and F becomes exp(-iQ) F exp(iQ), that on U at fixed Q. */
static void through_exponential(const dvec *components, dvec *force, dvec *lambda) {
    Matrix q, square, rotation, given, sigma, both_sides, gamma;
    generator(components, 1, &q);
    multiply(&q, 0, &q, 0, 3, 0, &square);
    dvec c0 = {0}, c1 = (RE(&square, 0, 0) + RE(&square, 1, 1) + RE(&square, 2, 2)) / 2;
    for (int i = 0; i < 3 * ROW; i++) c0 += square.v[i] * q.v[i];
    c0 *= 1.0 / 3;
    Quadratic f, by_c0;
    exponential_series(c0, c1, &f, &by_c0);
    Quadratic by_c1 = times_q(by_c0, c0, c1); /* as holds for each root of the cubic */

    for (int i = 0; i < 3; i++) {
        for (int j = 0; j < 3; j++) {
            Complex sum = i == j ? f.c[0] : (Complex){0};
            sum = plus_product(sum, f.c[1], entry(&q, i, j));
            sum = plus_product(sum, f.c[2], entry(&square, i, j));
            RE(&rotation, i, j) = sum.re;
            IM(&rotation, i, j) = sum.im;
        }
    }
    generator(force, 1, &given);
    multiply(&rotation, 1, &given, 0, 3, 0, &sigma);

    /* Tr(sigma d exp(iQ)) = Tr(gamma dQ), by dc0 = Tr(Q^2 dQ) and dc1 = Tr(Q dQ). */
    Complex traces[3] = {0}, of_q = {0}, of_square = {0};
    for (int i = 0; i < 3; i++) {
        traces[0].re += RE(&sigma, i, i);
        traces[0].im += IM(&sigma, i, i);
        for (int j = 0; j < 3; j++) {
            traces[1] = plus_product(traces[1], entry(&sigma, i, j), entry(&q, j, i));
            traces[2] = plus_product(traces[2], entry(&sigma, i, j), entry(&square, j, i));
        }
    }
    for (int k = 0; k < 3; k++) {
        of_q = plus_product(of_q, by_c1.c[k], traces[k]);
        of_square = plus_product(of_square, by_c0.c[k], traces[k]);
    }
    multiply(&q, 0, &sigma, 0, 3, 0, &both_sides);
    multiply(&sigma, 0, &q, 0, 3, 1, &both_sides);
    for (int i = 0; i < 3; i++) {
        for (int j = 0; j < 3; j++) {
            Complex sum = plus_product((Complex){0}, of_q, entry(&q, i, j));
            sum = plus_product(sum, of_square, entry(&square, i, j));
            sum = plus_product(sum, f.c[1], entry(&sigma, i, j));
            sum = plus_product(sum, f.c[2], entry(&both_sides, i, j));
            RE(&gamma, i, j) = sum.re;
            IM(&gamma, i, j) = sum.im;
        }
    }
    memset(lambda, 0, MOMENTUM * sizeof(dvec));
    push(&gamma, 2, lambda);

    /* exp(-iQ) F exp(iQ) = F - i [Q, lambda] */
    generator(lambda, 1, &given);
    multiply(&q, 0, &given, 0, 3, 0, &gamma);
    push(&gamma, 4, force);
}

/* m = i sum_a p_a T_a */
INLINE void antihermitian(const dvec *p, Matrix *m) {
    Matrix hermitian;
    generator(p, 1, &hermitian);
#pragma GCC unroll 9
    for (int i = 0; i < 3 * ROW; i += 2) {
        m->v[i] = -hermitian.v[i + 1];
        m->v[i + 1] = hermitian.v[i];
    }
}

/* As `push` of a b. Unrolled, the product leaves out the parts that are not pushed. */
INLINE void push_product(const Matrix *a, const Matrix *b, int dagger_b, double factor, dvec *p) {
    Matrix product;
#pragma GCC unroll 3
    for (int i = 0; i < 3; i++) multiply_row(a, 0, b, dagger_b, i, 0, &product);
    push(&product, factor, p);
}

/* p becomes the components of factor U P U^dagger, or with `back` of factor U^dagger P U. */
INLINE void transport(const Matrix *u, int back, double factor, dvec *p) {
    Matrix given, half;
    antihermitian(p, &given);
    multiply(u, back, &given, 0, 3, 0, &half);
    memset(p, 0, MOMENTUM * sizeof(dvec));
    push_product(&half, u, !back, 2 * factor, p);
}

#define HALF_ROOT_3 0.86602540378443864676

/* sum_c += first_c + factor f_abc x_a y_b, with the structure constants of SU(3). */
INLINE void add_commutator(const dvec *first, const dvec *x, const dvec *y, double factor,
                           dvec *sum) {
    static const struct {
        int index[3];
        double f;
    } constants[9] = {{{0, 1, 2}, 1},    {{0, 3, 6}, 0.5},         {{0, 4, 5}, -0.5},
                      {{1, 3, 5}, 0.5},  {{1, 4, 6}, 0.5},         {{2, 3, 4}, 0.5},
                      {{2, 5, 6}, -0.5}, {{3, 4, 7}, HALF_ROOT_3}, {{5, 6, 7}, HALF_ROOT_3}};
    dvec total[MOMENTUM] = {{0}};
#pragma GCC unroll 27
    for (int n = 0; n < 27; n++) {
        const int *index = constants[n / 3].index;
        int a = index[n % 3], b = index[(n + 1) % 3], c = index[(n + 2) % 3];
        total[c] += constants[n / 3].f * (x[a] * y[b] - x[b] * y[a]);
    }
    for (int c = 0; c < MOMENTUM; c++) sum[c] += first[c] + factor * total[c];
}

INLINE void prefetch_link(const dvec *links, const dvec *lambda, size_t link) {
    prefetch(links + LINK * link, LINK);
    prefetch(lambda + MOMENTUM * link, MOMENTUM);
}

/* The force of one plaquette's share in sum lambda_a q_a, on all four of its links.
 *
 * The plaquette is P = A B C^+ D^+, with A = U_mu(x), B = U_nu(x+mu), C = U_mu(x+nu), D = U_nu(x)
 * and ^+ the dagger. Its share is -2 rho Im Tr of P with a lambda put in at a corner: that of A
 * less that of D at x, that of B at x+mu, and minus that of C at x+nu. All are carried to x.
 *
 * The forces on A and D are added to `force`. B and C may be another rank's, so theirs go
 * into `sent`. The sweep over blocks stops before `end`. */
static void through_plaquette(const Grid *grid, const dvec *links, const dvec *lambda, double rho,
                              size_t block, size_t end, int mu, int nu, dvec *force, dvec *sent) {
    const size_t dim = grid->dim;
    const Step here = {(int32_t)block, 0}, *steps = grid->neighbours + 2 * dim * block;
    const Step to_mu = steps[2 * mu], to_nu = steps[2 * nu];
    const size_t link_a = MOMENTUM * (block * dim + mu), link_d = MOMENTUM * (block * dim + nu);
    const size_t link_b = MOMENTUM * (to_mu.block * dim + nu);
    const size_t link_c = MOMENTUM * (to_nu.block * dim + mu);

    /* The same four links of the next block, which are prefetched bit by bit. */
    const size_t next = block + 1 < end ? block + 1 : block;
    const Step *coming = grid->neighbours + 2 * dim * next;
    const size_t wanted[4] = {next * dim + mu, next * dim + nu, coming[2 * mu].block * dim + nu,
                              coming[2 * nu].block * dim + mu};

    Matrix a, d, m, partial, plaquette;
    load_link(grid, links, here, mu, &a);
    load_link(grid, links, to_mu, nu, &m);
    multiply(&a, 0, &m, 0, 2, 0, &plaquette);
    load_link(grid, links, to_nu, mu, &m);
    multiply(&plaquette, 0, &m, 1, 2, 0, &partial);
    load_link(grid, links, here, nu, &d);
    multiply(&partial, 0, &d, 1, 2, 0, &plaquette);
    complete(&plaquette);

    dvec at_mu[MOMENTUM], at_nu[MOMENTUM], all[MOMENTUM];
    memcpy(at_mu, lambda + link_b, sizeof at_mu);
    memcpy(at_nu, lambda + link_c, sizeof at_nu);
    shuffle_double(grid, to_mu.shuffle, MOMENTUM, at_mu);
    shuffle_double(grid, to_nu.shuffle, MOMENTUM, at_nu);
    prefetch_link(links, lambda, wanted[0]);
    transport(&a, 0, 1, at_mu);
    prefetch_link(links, lambda, wanted[1]);
    transport(&d, 0, -1, at_nu);
    for (int i = 0; i < MOMENTUM; i++)
        all[i] = lambda[link_a + i] - lambda[link_d + i] + at_mu[i] + at_nu[i];

    /* Seen from B, all three corners come after the loop, and seen from C before it. */
    dvec *on_b = sent, *on_c = sent + MOMENTUM;
    memset(sent, 0, 2 * MOMENTUM * sizeof(dvec));
    prefetch_link(links, lambda, wanted[2]);
    antihermitian(all, &m);
    push_product(&plaquette, &m, 0, -2 * rho, on_b);
    push_product(&m, &plaquette, 0, 2 * rho, on_c);

    /* Going on to A or D passes one corner, which adds its commutator with the loop. */
    prefetch_link(links, lambda, wanted[3]);
    dvec loop[MOMENTUM] = {{0}};
    push(&plaquette, 2, loop);
    add_commutator(on_b, at_mu, loop, rho, force + link_a);
    add_commutator(on_c, at_nu, loop, rho, force + link_d);
    prefetch(force + MOMENTUM * wanted[0], MOMENTUM);
    transport(&a, 1, 1, on_b);
    prefetch(force + MOMENTUM * wanted[1], MOMENTUM);
    transport(&d, 1, 1, on_c);
}

/* force += what the plaquette a step `behind` has sent, in its first or second `slot`. */
INLINE void receive(const Grid *grid, const dvec *sent, Step behind, int slot, dvec *force) {
    dvec part[MOMENTUM];
    memcpy(part, sent + MOMENTUM * (2 * (size_t)behind.block + slot), sizeof part);
    shuffle_double(grid, behind.shuffle, MOMENTUM, part);
    for (int i = 0; i < MOMENTUM; i++) force[i] += part[i];
}

/* Turns the force on the links that dos_stout_smear made from `links`, with this q, into the force
 * on `links`. `work` holds dim + 2 momenta for each block. */
void dos_stout_pull_back(const Grid *grid, const dvec *links, double rho, const dvec *q,
                         dvec *force, dvec *work) {
    const size_t dim = grid->dim;
    dvec *lambda = work, *sent = work + grid->blocks * dim * MOMENTUM;
    FOR_PARITY(parity, BOTH) {
        FOR_OWN(block, grid, parity) {
            for (size_t link = block * dim; link < (block + 1) * dim; link++)
                through_exponential(q + MOMENTUM * link, force + MOMENTUM * link,
                                    lambda + MOMENTUM * link);
        }
        fill_halo(grid, parity, lambda, grid->dim * MOMENTUM * VECTOR_BYTES);
    }
    for (int mu = 1; mu < grid->dim; mu++) {
        for (int nu = 0; nu < mu; nu++) {
            FOR_PARITY(parity, BOTH) {
                FOR_OWN(block, grid, parity) {
                    through_plaquette(grid, links, lambda, rho, block, block_end, mu, nu, force,
                                      sent + 2 * MOMENTUM * block);
                }
                fill_halo(grid, parity, sent, 2 * MOMENTUM * VECTOR_BYTES);
            }
            FOR_PARITY(parity, BOTH) FOR_OWN(block, grid, parity) {
                const Step *steps = grid->neighbours + 2 * dim * block;
                receive(grid, sent, steps[2 * mu + 1], 0, force + MOMENTUM * (block * dim + nu));
                receive(grid, sent, steps[2 * nu + 1], 1, force + MOMENTUM * (block * dim + mu));
            }
        }
    }
}
