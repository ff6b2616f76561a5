/* Krylov solvers for Wilson quarks, on one packed column.
 *
 * N is K = d^2 - H_eo H_oe on the even sites, or D = d + H on both parities. BiCGstab (van der
 * Vorst, SIAM J. Sci. Stat. Comput. 13 (1992) 631) solves with N itself. CG solves with
 * N^dagger N, and takes over where BiCGstab fails.
 */

#ifndef WILSON_SYSTEM
#define WILSON_SYSTEM
enum { KRYLOV_FIELDS = 7 };

typedef struct {
    const Dirac *dirac; /* its mass is the diagonal d */
    const Stencil *stencil;
    int which;
    Grid flat;   /* the grid, if each spin were a site */
    size_t size; /* the vectors in a field */
    void *work;  /* fields, of which the first holds H_oe in the middle of K */
} System;

static Grid flattened(const Grid *grid) {
    Grid flat = *grid;
    int spins = WILSON_SPINS(grid);
    flat.blocks *= spins;
    for (int parity = 0; parity < 2; parity++)
        flat.sites[parity] *= spins, flat.own[parity] *= spins, flat.first[parity] *= spins;
    return flat;
}

static System wilson_system(const Dirac *dirac, const Stencil *stencil, int which, void *work) {
    Grid flat = flattened(stencil->grid);
    return (System){dirac, stencil, which, flat, (size_t)flat.blocks * SPINOR, work};
}

/* Loops over the colour vectors of a field; `at` is where one starts. */
#define FOR_COLOURS(at, system)                                                          \
    FOR_PARITY(parity, (system)->which)                                                  \
    for (size_t at = (size_t)(system)->flat.first[parity] * SPINOR,                      \
                at##_end = at + (size_t)(system)->flat.own[parity] * SPINOR;             \
         at < at##_end; at += SPINOR)
#endif

#define FIELD(system, index) ((vec *)(system)->work + (index) * (system)->size)

/* out = factor N in, or with `add` out += that. Gives this rank's |out|^2. */
static double NAME(wilson_apply)(const System *system, int adjoint, double factor, vec *in,
                                 int add, vec *out) {
    double d = system->dirac->mass;
    WilsonHop last = {in, out, in, factor, factor * d, adjoint, 0, add};
    if (system->which == EVEN) {
        WilsonHop first = {in, system->work, NULL, 1, 0, adjoint, 0, 0};
        NAME(wilson_hop)(system->dirac, system->stencil, first, ODD);
        last.in = system->work, last.factor = -factor, last.diagonal *= d;
    }
    return NAME(wilson_hop)(system->dirac, system->stencil, last, system->which);
}

/* sums += conj(a) b, for one colour vector. */
INLINE void NAME(add_dot)(const vec *a, const vec *b, vec *sums) {
    vec re = {0}, im = {0};
    for (int c = 0; c < SPINOR; c += 2) {
        re += a[c] * b[c] + a[c + 1] * b[c + 1];
        im += a[c] * b[c + 1] - a[c + 1] * b[c];
    }
    sums[0] += re, sums[1] += im;
}

/* out = a + z b, for one colour vector. */
INLINE void NAME(add_times)(const vec *a, double complex z, const vec *b, vec *out) {
    real re = (real)creal(z), im = (real)cimag(z);
    for (int c = 0; c < SPINOR; c += 2) {
        vec x = a[c] + re * b[c] - im * b[c + 1], y = a[c + 1] + re * b[c + 1] + im * b[c];
        out[c] = x, out[c + 1] = y;
    }
}

/* a^dagger b over all ranks. `beside` is summed over them in the same message. */
static double complex NAME(wilson_dot)(const System *system, const vec *a, const vec *b,
                                       double *beside) {
    vec lanes[2] = {{0}, {0}};
    FOR_COLOURS(at, system) NAME(add_dot)(a + at, b + at, lanes);
    double sums[3] = {NAME(lane_sum)(lanes[0]), NAME(lane_sum)(lanes[1]), *beside};
    global_sum(&system->flat, sums, 3);
    *beside = sums[2];
    return CMPLX(sums[0], sums[1]);
}

/* out = a + factor b, where a may be NULL for zero. Gives this rank's |out|^2. */
static double NAME(wilson_sum)(const System *system, const vec *a, double factor, const vec *b,
                               vec *out) {
    vec norm = {0};
    FOR_COLOURS(at, system) {
        vec part = {0};
        for (size_t i = at; i < at + SPINOR; i++) {
            out[i] = (a ? a[i] : (vec){0}) + (real)factor * b[i];
            part += out[i] * out[i];
        }
        norm += part;
    }
    return NAME(lane_sum)(norm);
}

/* x = N^-1 r for |r| = 1, until the residual r has shrunk by `reduction`. It takes the fields
 * from 3 on. Adds to `iterations`, and gives 0 if it has stalled or broken down. */
static int NAME(bicgstab)(const System *system, double reduction, int limit, int *iterations,
                          vec *restrict r, vec *restrict x) {
    vec *restrict shadow = FIELD(system, 3), *restrict p = FIELD(system, 4);
    vec *restrict v = FIELD(system, 5), *restrict t = FIELD(system, 6);
    const double orthogonal = sizeof(real) == sizeof(float) ? 2e-7 : 1e-14;
    double rr = 1, best = 1, shadow_norm = 0, wanted = reduction * reduction;
    double complex rho = 0;
    NAME(wilson_sum)(system, NULL, 0, r, x);

    for (int n = 0, gained = 0; rr > wanted; n++, ++*iterations) {
        if (*iterations >= limit) return 1;
        if (rr < best / 4) best = rr, gained = n;
        if (n > 2 * gained + 60) return 0;
        /* Start, or start again: a point source makes rho vanish after one iteration. */
        if (cabs(rho) <= orthogonal * shadow_norm * sqrt(rr)) {
            NAME(wilson_sum)(system, NULL, 1, r, shadow);
            NAME(wilson_sum)(system, NULL, 1, r, p);
            rho = rr, shadow_norm = sqrt(rr);
        }
        double tt = 0;
        NAME(wilson_apply)(system, 0, 1, p, 0, v);
        double complex alpha = rho / NAME(wilson_dot)(system, shadow, v, &tt);
        FOR_COLOURS(at, system) NAME(add_times)(r + at, -alpha, v + at, r + at);
        tt = NAME(wilson_apply)(system, 0, 1, r, 0, t);
        double complex omega = NAME(wilson_dot)(system, t, r, &tt);
        if (tt > 0) omega /= tt;

        vec lanes[4] = {{0}, {0}, {0}, {0}};
        FOR_COLOURS(at, system) {
            NAME(add_times)(x + at, alpha, p + at, x + at);
            NAME(add_times)(x + at, omega, r + at, x + at);
            NAME(add_times)(r + at, -omega, t + at, r + at);
            NAME(add_dot)(shadow + at, r + at, lanes);
            NAME(add_dot)(r + at, r + at, lanes + 2);
        }
        double sums[3];
        for (int i = 0; i < 3; i++) sums[i] = NAME(lane_sum)(lanes[i]);
        global_sum(&system->flat, sums, 3);
        double complex beta = CMPLX(sums[0], sums[1]) / rho * (alpha / omega);
        rho = CMPLX(sums[0], sums[1]), rr = sums[2];
        if (rr > wanted) FOR_COLOURS(at, system) {
            NAME(add_times)(p + at, -omega, v + at, p + at);
            NAME(add_times)(r + at, beta, p + at, p + at);
        }
    }
    return rr <= wanted;
}

/* One iteration of CG on N^dagger N + shift, or with `adjoint` on N N^dagger + shift: updates r,
 * and gives alpha. `pp` is this rank's |p|^2, `rr` is |r|^2 before and after, and q is spare. */
static double NAME(cg_step)(const System *system, int adjoint, double shift, vec *p, double pp,
                            vec *q, vec *r, double *rr) {
    double pmp = NAME(wilson_apply)(system, adjoint, 1, p, 0, q) + shift * pp;
    global_sum(&system->flat, &pmp, 1);
    double alpha = *rr / pmp;
    if (shift) NAME(wilson_sum)(system, r, -alpha * shift, p, r);
    *rr = NAME(wilson_apply)(system, !adjoint, -alpha, q, 1, r);
    global_sum(&system->flat, rr, 1);
    return alpha;
}

/* x = M^-1 r for the M of cg_step and |r| = 1, until r has shrunk by `reduction`. */
static void NAME(wilson_cg)(const System *system, int adjoint, double shift, double reduction,
                            int limit, int *iterations, vec *r, vec *x) {
    vec *p = FIELD(system, 3), *q = FIELD(system, 4);
    double rr = 1, pp = NAME(wilson_sum)(system, NULL, 1, r, p);
    NAME(wilson_sum)(system, NULL, 0, r, x);
    for (; rr > reduction * reduction && *iterations < limit; ++*iterations) {
        double before = rr, alpha = NAME(cg_step)(system, adjoint, shift, p, pp, q, r, &rr);
        double beta = rr / before;
        NAME(advance)(&system->flat, system->which, 1, &alpha, &beta, r, p, x, &pp);
    }
}

/* solution += M^-1 source, until the residual has shrunk by `reduction`; `norm` is the source's.
 * M is N, or with `squared` N^dagger N + shift. `*quick` asks for BiCGstab on N, and is cleared if
 * that fails. The source is normalised to 1, so that single precision does not underflow. */
static void NAME(wilson_pass)(const System *system, int squared, double shift, int *quick,
                              const double *source, double norm, double reduction, int limit,
                              int *iterations, double *solution) {
    const Grid *grid = system->stencil->grid;
    vec *r = FIELD(system, 1), *x = FIELD(system, 2);
    if (*quick) {
        NAME(wilson_pack)(grid, system->which, source, 1 / norm, r);
        *quick = NAME(bicgstab)(system, reduction, limit, iterations, r, x);
    }
    if (!*quick) {
        NAME(wilson_pack)(grid, system->which, source, 1 / norm, r);
        NAME(wilson_cg)(system, !squared, shift, reduction, limit, iterations, r, x);
        /* N N^dagger y = b has the residual of N x = b, with x = N^dagger y. */
        if (!squared) NAME(wilson_apply)(system, 1, 1, x, 0, r), x = r;
    }
    NAME(wilson_unpack)(grid, system->which, x, SPINOR, norm, 1, solution);
}

/* As shifted_cg, for K^dagger K and a source of norm 1. It sets the solutions.
 * It takes four fields, and the even blocks of DEFERRED + 2 count more. */
static int NAME(wilson_shifted_cg)(const System *system, int count, const double *shifts,
                                   const double *source, const double *reductions, int limit,
                                   double *solutions, double *reached, double *history, int room) {
    const Grid *grid = system->stencil->grid, *flat = &system->flat;
    size_t even = (size_t)flat->own[EVEN] * SPINOR, length = (size_t)flat->sites[EVEN] * SPINOR;
    vec *r = FIELD(system, 1), *p = FIELD(system, 2), *q = FIELD(system, 3);
    vec *kept = FIELD(system, 4), *shifted_x = kept + DEFERRED * even;
    Shift state[count];
    for (int k = 0; k < count; k++) {
        state[k] = (Shift){.offset = shifts[k] - shifts[0], .reduction = reductions[k],
                           .zeta = 1, .zeta_ratio = 1, .active = 1};
        reached[k] = 1;
    }
    NAME(wilson_pack)(grid, EVEN, source, 1, r);
    memset(p, 0, even * sizeof(vec));
    memset(shifted_x, 0, 2 * count * even * sizeof(vec));

    double alpha = 1, beta = 0, rr = 1;
    int iterations = 0;
    for (int active = count; active && iterations < limit; iterations++) {
        int slot = iterations % DEFERRED;
        double pp = NAME(next_direction)(flat, beta, r, p, kept + slot * SPINOR);
        double before = rr, carry = beta / alpha;
        alpha = NAME(cg_step)(system, 0, shifts[0], p, pp, q, r, &rr);
        beta = rr / before;
        if (iterations < room) history[2 * iterations] = alpha, history[2 * iterations + 1] = beta;
        active = 0;
        for (int k = 0; k < count; k++) {
            if (!state[k].active) continue;
            step_shift(&state[k], slot, alpha, beta, alpha * carry);
            reached[k] = state[k].zeta * sqrt(rr);
            active += state[k].active = reached[k] > state[k].reduction;
        }
        if (slot == DEFERRED - 1 || !active || iterations + 1 == limit)
            NAME(catch_up)(flat, count, state, slot + 1, kept, shifted_x, shifted_x + count * even);
    }
    for (int k = 0; k < count; k++)
        NAME(wilson_unpack)(grid, EVEN, shifted_x + k * SPINOR, (size_t)count * SPINOR, 1, 0,
                            solutions + k * length);
    return iterations;
}

#undef FIELD
