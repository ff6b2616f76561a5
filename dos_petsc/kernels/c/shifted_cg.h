/* Multishift CG: (K + shift) x = b on the even sites for many shifts, from one Krylov space
 * (Jegerlehner, hep-lat/9612014).
 *
 * Ordinary CG runs on the smallest shift. The residual of any other is zeta times its residual r,
 * and nothing reads the others' x and p meanwhile. So the last few r are kept, and only the
 * coefficients of x and p in them are updated. The vectors catch up once in DEFERRED iterations,
 * which divides their memory traffic by as much.
 */

#ifndef DEFERRED
#define DEFERRED 8

/* One shift. Its up-to-date vectors are x + x_from_p p + sum_j x_from_r[j] r_j, and likewise p. */
typedef struct {
    double offset, reduction;  /* its distance from the smallest shift; the residual wanted */
    double zeta, zeta_ratio;   /* the ratio is to the zeta of the iteration before */
    double beta;
    double x_from_p, x_from_r[DEFERRED], p_from_p, p_from_r[DEFERRED];
    int active, behind; /* not yet converged; with updates that its vectors lack */
} Shift;

/* p = zeta r + beta p, then x += alpha p, in the shift's own scalars. These follow from those of
 * the smallest shift; `carry` is alpha beta_before / alpha_before. r is the one kept at `slot`. */
static void step_shift(Shift *shift, int slot, double alpha, double beta, double carry) {
    double ratio = 1 / (1 + alpha * shift->offset + carry * (1 - shift->zeta_ratio));
    if (!shift->behind) {
        memset(shift->x_from_r, 0, sizeof shift->x_from_r);
        shift->x_from_p = 0, shift->p_from_p = 1, shift->behind = 1;
    }
    shift->p_from_p *= shift->beta;
    for (int j = 0; j < DEFERRED; j++)
        shift->p_from_r[j] = j < slot ? shift->beta * shift->p_from_r[j] : 0;
    shift->p_from_r[slot] = shift->zeta;
    shift->x_from_p += alpha * ratio * shift->p_from_p;
    for (int j = 0; j <= slot; j++) shift->x_from_r[j] += alpha * ratio * shift->p_from_r[j];
    shift->zeta *= ratio;
    shift->zeta_ratio = ratio;
    shift->beta = beta * ratio * ratio;
}
#endif

/* p = r + beta p, and r is copied to `kept`, [block][DEFERRED]. Gives this rank's |p|^2. */
static double NAME(next_direction)(const Grid *grid, double beta, const vec *restrict r,
                                   vec *restrict p, vec *restrict kept) {
    vec norm = {0};
    FOR_OWN(block, grid, EVEN) {
        vec part = {0};
        for (size_t i = 0, here = block * SPINOR; i < SPINOR; i++, here++) {
            kept[block * DEFERRED * SPINOR + i] = r[here];
            p[here] = r[here] + (real)beta * p[here];
            part += p[here] * p[here];
        }
        norm += part;
    }
    return NAME(lane_sum)(norm);
}

/* Brings all x and p, [block][shift], up to date from the first `filled` residuals kept. */
static void NAME(catch_up)(const Grid *grid, int count, Shift *shifts, int filled,
                           const vec *restrict kept, vec *restrict x, vec *restrict p) {
    real from_r[count][DEFERRED][2];
    for (int k = 0; k < count; k++) {
        for (int j = 0; j < filled; j++) {
            from_r[k][j][0] = (real)shifts[k].x_from_r[j];
            from_r[k][j][1] = (real)shifts[k].p_from_r[j];
        }
    }
    FOR_OWN(block, grid, EVEN) {
        for (int k = 0; k < count; k++) {
            if (!shifts[k].behind) continue;
            size_t here = (block * count + k) * SPINOR;
            const vec *r = kept + block * DEFERRED * SPINOR;
            real x_from_p = (real)shifts[k].x_from_p, p_from_p = (real)shifts[k].p_from_p;
            vec new_x[SPINOR], new_p[SPINOR];
#pragma GCC unroll 6
            for (int i = 0; i < SPINOR; i++) {
                new_x[i] = x_from_p * p[here + i];
                new_p[i] = p_from_p * p[here + i];
            }
            for (int j = 0; j < filled; j++, r += SPINOR) {
#pragma GCC unroll 6
                for (int i = 0; i < SPINOR; i++) {
                    new_x[i] += from_r[k][j][0] * r[i];
                    new_p[i] += from_r[k][j][1] * r[i];
                }
            }
#pragma GCC unroll 6
            for (int i = 0; i < SPINOR; i++) {
                x[here + i] += new_x[i];
                p[here + i] = new_p[i];
            }
        }
    }
    for (int k = 0; k < count; k++) shifts[k].behind = 0;
}

/* solutions[k] += (K + shifts[k])^-1 source, until CG's own residual has shrunk by reductions[k];
 * `reached` gets the factor by which it has. The shifts ascend, and `norm` is that of the source.
 * `history` gets alpha and beta of the first `room` iterations. Gives the iterations.
 * `work` holds three fields, the even blocks of DEFERRED + 2 count more, and a table. */
static int NAME(shifted_cg)(const Dirac *dirac, const Stencil *stencil, int count,
                            const double *shifts, const double *source, double norm,
                            const double *reductions, int limit, double *solutions,
                            double *reached, double *history, int room, vec *work) {
    const Grid *grid = stencil->grid;
    size_t size = (size_t)grid->blocks * SPINOR, even = (size_t)grid->own[EVEN] * SPINOR;
    vec *r = work, *p = r + size, *half = p + size, *kept = half + size;
    vec *shifted_x = kept + DEFERRED * even, *shifted_p = shifted_x + count * even;
    double alpha = 1, beta = 0, rr = 1, inverse_norm = 1 / norm, norms[count];
    NAME(Normal) m = NAME(normal)(dirac, stencil, EVEN, 1, p, half, &alpha, r);
    const double diagonal = m.second.diagonal += shifts[0];
    NAME(prepare)(&m, shifted_p + count * even);

    Shift state[count];
    for (int k = 0; k < count; k++) {
        state[k] = (Shift){.offset = shifts[k] - shifts[0], .reduction = reductions[k],
                           .zeta = 1, .zeta_ratio = 1, .active = 1};
        reached[k] = 1;
        norms[k] = norm;
    }
    NAME(pack)(grid, EVEN, 1, source, &inverse_norm, r);
    memset(p, 0, even * sizeof(vec));
    memset(shifted_x, 0, 2 * count * even * sizeof(vec));

    int iterations = 0;
    for (int active = count; active && iterations < limit; iterations++) {
        int slot = iterations % DEFERRED;
        double pmp = diagonal * NAME(next_direction)(grid, beta, r, p, kept + slot * SPINOR);
        double next = 0, carry = beta / alpha;
        NAME(first_half)(&m, iterations, &pmp);
        global_sum(grid, &pmp, 1);
        alpha = rr / pmp;
        NAME(second_half)(&m, &next);
        global_sum(grid, &next, 1);
        beta = next / rr;
        rr = next;
        if (iterations < room) history[2 * iterations] = alpha, history[2 * iterations + 1] = beta;

        active = 0;
        for (int k = 0; k < count; k++) {
            if (!state[k].active) continue;
            step_shift(&state[k], slot, alpha, beta, alpha * carry);
            reached[k] = state[k].zeta * sqrt(rr);
            active += state[k].active = reached[k] > state[k].reduction;
        }
        if (slot == DEFERRED - 1 || !active || iterations + 1 == limit)
            NAME(catch_up)(grid, count, state, slot + 1, kept, shifted_x, shifted_p);
    }
    NAME(unpack)(grid, EVEN, count, shifted_x, norms, solutions);
    return iterations;
}
