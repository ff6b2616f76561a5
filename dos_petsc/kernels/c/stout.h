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

/* m = i scale sum_a p_a T_a, with the lanes of p shuffled. */
INLINE void load_antihermitian(const Grid *grid, const dvec *p, int shuffle, double scale,
                               Matrix *m) {
    dvec components[MOMENTUM];
    Matrix hermitian;
    memcpy(components, p, sizeof components);
    shuffle_double(grid, shuffle, MOMENTUM, components);
    generator(components, scale, &hermitian);
#pragma GCC unroll 9
    for (int i = 0; i < 3 * ROW; i += 2) {
        m->v[i] = -hermitian.v[i + 1];
        m->v[i + 1] = hermitian.v[i];
    }
}

/* The force of one plaquette's share in sum lambda_a q_a, on all four of its links.
 *
 * The plaquette is P = A B C^+ D^+, with A = U_mu(x), B = U_nu(x+mu), C = U_mu(x+nu), D = U_nu(x)
 * and ^+ the dagger. Its share is -2 rho Im Tr of P with a lambda put in at a corner: that of A
 * less that of D at x, that of B at x+mu, and minus that of C at x+nu.
 *
 * The forces on A and D are added to `force`. B and C may be another rank's, so theirs go
 * into `sent`. */
static void through_plaquette(const Grid *grid, const dvec *links, const dvec *lambda, double rho,
                              size_t block, int mu, int nu, dvec *force, dvec *sent) {
    const size_t dim = grid->dim;
    const Step here = {(int32_t)block, 0}, *steps = grid->neighbours + 2 * dim * block;
    const Step to_mu = steps[2 * mu], to_nu = steps[2 * nu];
    const size_t link_a = MOMENTUM * (block * dim + mu), link_d = MOMENTUM * (block * dim + nu);
    const size_t link_b = MOMENTUM * (to_mu.block * dim + nu);
    const size_t link_c = MOMENTUM * (to_nu.block * dim + mu);

    Matrix at_x, at_mu, at_nu;
    dvec difference[MOMENTUM];
    for (int i = 0; i < MOMENTUM; i++) difference[i] = lambda[link_a + i] - lambda[link_d + i];
    load_antihermitian(grid, difference, 0, 1, &at_x);
    load_antihermitian(grid, lambda + link_b, to_mu.shuffle, 1, &at_mu);
    load_antihermitian(grid, lambda + link_c, to_nu.shuffle, -1, &at_nu);

    /* The two halves of the loop: far = B C^+ and near = D^+ A. */
    Matrix a, d, far, near, partial, sum, loop;
    load_link(grid, links, to_mu, nu, &a);
    load_link(grid, links, to_nu, mu, &d);
    multiply(&a, 0, &d, 1, 2, 0, &far);
    complete(&far);
    load_link(grid, links, here, mu, &a);
    load_link(grid, links, here, nu, &d);
    multiply(&d, 1, &a, 0, 2, 0, &near);
    complete(&near);

    /* B and C: all three corners lie in the near half. */
    multiply(&at_x, 0, &a, 0, 3, 0, &partial);
    multiply(&d, 1, &partial, 0, 3, 0, &sum);
    multiply(&near, 0, &at_mu, 0, 3, 1, &sum);
    multiply(&at_nu, 0, &near, 0, 3, 1, &sum);
    memset(sent, 0, 2 * MOMENTUM * sizeof(dvec));
    multiply(&far, 0, &sum, 0, 3, 0, &loop);
    push(&loop, -2 * rho, sent);
    multiply(&sum, 0, &far, 0, 3, 0, &loop);
    push(&loop, 2 * rho, sent + MOMENTUM);

    /* A and D differ only in the end of the loop at which the corner x stands. */
    Matrix plaquette;
    multiply(&a, 0, &far, 0, 2, 0, &partial);
    multiply(&partial, 0, &d, 1, 2, 0, &plaquette);
    complete(&plaquette);
    multiply(&at_mu, 0, &far, 0, 3, 0, &sum);
    multiply(&far, 0, &at_nu, 0, 3, 1, &sum);
    multiply(&a, 0, &sum, 0, 3, 0, &partial);
    multiply(&partial, 0, &d, 1, 3, 0, &sum);
    loop = sum;
    multiply(&plaquette, 0, &at_x, 0, 3, 1, &loop);
    push(&loop, -2 * rho, force + link_a);
    multiply(&at_x, 0, &plaquette, 0, 3, 1, &sum);
    push(&sum, 2 * rho, force + link_d);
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
                    through_plaquette(grid, links, lambda, rho, block, mu, nu, force,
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
