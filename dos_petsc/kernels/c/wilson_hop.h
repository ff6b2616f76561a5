/* The Wilson hopping term H on one column, with spin projection.
 *
 * A packed spinor is [block][spin][SPINOR]: an upper half of one or two spins, then a lower half.
 * With gamma_k = [[0, e], [e^dagger, 0]], a spatial hop needs a link on one half alone:
 *
 *     (1 -+ gamma_k) (u, l) = (h, -+e^dagger h),    h = u -+ e l.
 *
 * gamma_t = diag(1, -1), so a hop in time picks one half. gamma_5 swaps the halves, which gives
 * H^dagger. fermions/wilson/gamma.py has the same matrices.
 */

#ifndef WILSON_SPINS
#define WILSON_SPINS(grid) ((grid)->dim > 2 ? 4 : 2)

/* Row `spin` of -+e_mu has one entry, i^turn, in the column `partner`. */
INLINE int partner(int half, int mu, int spin) { return half == 2 && mu < 2 ? 1 - spin : spin; }
INLINE int turn(int mu, int spin, int backward) {
    int of_e = mu == 1 ? 2 - 2 * spin : mu == 2 && spin ? 1 : 3;
    return (of_e + (backward ? 0 : 2)) % 4;
}

/* out = factor H in + diagonal own; with `add`, that is added to out. */
typedef struct {
    void *in, *out;
    const void *own; /* may be NULL */
    double factor, diagonal;
    int adjoint, derivative, add;
} WilsonHop;
#endif

/* out = a + i^turn b */
INLINE void NAME(add_turned)(const vec *a, int turn, const vec *b, vec *out) {
#pragma GCC unroll 3
    for (int c = 0; c < SPINOR; c += 2) {
        vec re = b[c + turn % 2], im = b[c + 1 - turn % 2];
        out[c] = turn == 1 || turn == 2 ? a[c] - re : a[c] + re;
        out[c + 1] = turn >= 2 ? a[c + 1] - im : a[c + 1] + im;
    }
}

/* The first two rows of a link: a copy in `held`, if the registers have room for it. */
INLINE const vec *NAME(hold)(const vec *rows, vec *held) {
    if (!LINK_IN_REGISTERS) return rows;
#pragma GCC unroll 12
    for (int i = 0; i < LINK; i++) held[i] = rows[i];
    return held;
}

/* One colour vector across a link, which acts in the lanes of the block that stores it. */
INLINE void NAME(carry)(const Grid *grid, int shuffle, int backward, const vec *rows,
                        const vec *third, vec *in, vec *out) {
    if (!backward) NAME(shuffle)(grid, shuffle, SPINOR, in);
    if (!LINK_IN_REGISTERS) {
        FORGET(rows);
        FORGET(third);
    }
#pragma GCC unroll 9
    for (int n = 0; n < 9; n++) {
        int k = n / 3, c = n % 3, row = backward ? k : c, column = backward ? c : k;
        const vec *entry = (row == 2 ? third : rows + ROW * row) + 2 * column;
        vec re = entry[0], im = entry[1], x = in[2 * k], y = in[2 * k + 1];
        if (!LINK_IN_REGISTERS) PIN(re, im);
        vec a = k ? out[2 * c] + re * x : re * x, b = k ? out[2 * c + 1] + re * y : re * y;
        a = backward ? a + im * y : a - im * y;
        b = backward ? b - im * x : b + im * x;
        PIN(a, b);
        out[2 * c] = a, out[2 * c + 1] = b;
    }
    if (backward) NAME(shuffle)(grid, shuffle, SPINOR, out);
}

/* sums += (1 -+ gamma_mu) U (upper, lower) */
INLINE void NAME(add_spatial)(const Grid *grid, int half, int mu, int backward, int shuffle,
                              const vec *rows, const vec *upper, const vec *lower, vec *sums) {
    vec held[LINK], third[ROW];
    rows = NAME(hold)(rows, held);
    if (LINK_IN_REGISTERS) FORGET(sums);
    NAME(third_row)(rows, third);
#pragma GCC unroll 2
    for (int spin = 0; spin < half; spin++) {
        int other = partner(half, mu, spin), power = turn(mu, spin, backward);
        vec h[SPINOR], moved[SPINOR];
        vec *above = sums + spin * SPINOR, *below = sums + (half + other) * SPINOR;
        NAME(add_turned)(upper + spin * SPINOR, power, lower + other * SPINOR, h);
        NAME(carry)(grid, shuffle, backward, rows, third, h, moved);
        NAME(add_turned)(above, 0, moved, above);
        NAME(add_turned)(below, (4 - power) % 4, moved, below);
    }
}

/* sums = (re + i im) U in, on one half. */
INLINE void NAME(set_temporal)(const Grid *grid, int half, int backward, int shuffle,
                               const vec *rows, vec re, vec im, const vec *in, vec *sums) {
    vec held[LINK], third[ROW];
    rows = NAME(hold)(rows, held);
    if (LINK_IN_REGISTERS) FORGET(sums);
    NAME(third_row)(rows, third);
#pragma GCC unroll 2
    for (int spin = 0; spin < half; spin++, in += SPINOR, sums += SPINOR) {
        vec h[SPINOR], moved[SPINOR];
#pragma GCC unroll 6
        for (int i = 0; i < SPINOR; i++) h[i] = in[i];
        NAME(carry)(grid, shuffle, backward, rows, third, h, moved);
#pragma GCC unroll 3
        for (int c = 0; c < SPINOR; c += 2) {
            sums[c] = re * moved[c] - im * moved[c + 1];
            sums[c + 1] = re * moved[c + 1] + im * moved[c];
        }
    }
}

/* The hop onto one block. `time` holds the real and imaginary parts of the two temporal weights.
 * What the block `next` needs from afar is prefetched meanwhile. Gives |out|^2 in each lane. */
INLINE vec NAME(wilson_block)(const Stencil *stencil, const WilsonHop *hop, const real *time,
                              int half, size_t block, size_t next) {
    const Grid *grid = stencil->grid;
    const size_t dim = grid->dim, part = half * SPINOR, stride = 2 * part, t = dim - 1;
    const size_t up = hop->adjoint ? part : 0, down = part - up;
    const vec *links = stencil->links, *signs = stencil->signs, *in = hop->in;
    const Step *steps = grid->neighbours + 2 * dim * block;
    const Step *coming = grid->neighbours + 2 * dim * next;
    vec storage[4 * SPINOR], *sums = storage;
    FORGET(sums);

#define HOLDER(steps, from, mu, backward) \
    (links + LINK * ((backward ? (size_t)steps[2 * (mu) + 1].block : from) * dim + (mu)))
#pragma GCC unroll 2
    for (int backward = 0; backward < 2; backward++) {
        Step step = steps[2 * t + backward];
        vec sign = signs[stencil->sign_index[2 * (dim * block + t) + backward]];
        prefetch(HOLDER(coming, next, t, backward), LINK);
        prefetch(in + coming[2 * t + backward].block * stride + (backward ? up : down), part);
        NAME(set_temporal)(grid, half, backward, step.shuffle, HOLDER(steps, block, t, backward),
                           time[2 * backward] * sign, time[2 * backward + 1] * sign,
                           in + step.block * stride + (backward ? up : down),
                           sums + (backward ? 0 : part));
    }
#pragma GCC unroll 6
    for (int k = 0; k < 4 * half - 2; k++) {
        int mu = k / 2, backward = k % 2;
        if ((size_t)mu == t || hop->derivative) break;
        const vec *there = in + steps[k].block * stride;
        prefetch(HOLDER(coming, next, mu, backward), LINK);
        prefetch((vec *)hop->out + next * stride + 4 * k, 4);
        if (half == 2 && k < 4)
            prefetch(in + coming[2 * (t - 1)].block * stride + k * SPINOR, SPINOR);
        NAME(add_spatial)(grid, half, mu, backward, steps[k].shuffle,
                          HOLDER(steps, block, mu, backward), there + up, there + down, sums);
    }
#undef HOLDER

    const real factor = (real)(-0.5 * hop->factor), diagonal = (real)hop->diagonal;
    vec norms[2] = {{0}, {0}};
#pragma GCC unroll 4
    for (int spin = 0; spin < 2 * half; spin++) {
        size_t here = block * stride + (spin < half ? up : down) + spin % half * SPINOR;
        vec *out = (vec *)hop->out + here, sum[SPINOR];
        for (int i = 0; i < SPINOR; i++) sum[i] = factor * sums[spin * SPINOR + i];
        if (hop->own)
            for (int i = 0; i < SPINOR; i++) sum[i] += diagonal * ((const vec *)hop->own)[here + i];
        if (hop->add)
            for (int i = 0; i < SPINOR; i++) sum[i] += out[i];
        for (int i = 0; i < SPINOR; i++) {
            out[i] = sum[i];
            norms[i % 2] += sum[i] * sum[i];
        }
    }
    return norms[0] + norms[1];
}

/* Both parities are swept upward: the hardware prefetches the spinors far better that way. */
static __attribute__((noinline)) double NAME(wilson_blocks)(const Stencil *stencil, WilsonHop hop,
                                                            const real *time, size_t begin,
                                                            size_t end) {
    vec norm = {0};
    int four = WILSON_SPINS(stencil->grid) == 4;
    for (size_t block = begin; block < end; block++) {
        size_t next = block + 1 < end ? block + 1 : block;
        norm += four ? NAME(wilson_block)(stencil, &hop, time, 2, block, next)
                     : NAME(wilson_block)(stencil, &hop, time, 1, block, next);
    }
    return NAME(lane_sum)(norm);
}

/* Hop onto the parities `which`, doing the interior while the halo travels.
 * Gives this rank's |out|^2. */
static double NAME(wilson_hop)(const Dirac *dirac, const Stencil *stencil, WilsonHop hop,
                               int which) {
    const Grid *grid = stencil->grid;
    int block_bytes = WILSON_SPINS(grid) * SPINOR * VECTOR_BYTES;
    /* The signs are +-1/2, 1 -+ gamma_t is twice a projector, and gamma_5 spares the minus that
     * a staggered adjoint has. */
    Weights weights = hop_weights(dirac, hop.adjoint, hop.derivative);
    double complex ahead = (hop.adjoint ? -4 : 4) * weights.time[0];
    double complex behind = (hop.adjoint ? -4 : 4) * weights.time[1];
    real time[4] = {(real)creal(ahead), (real)cimag(ahead), (real)creal(behind),
                    (real)cimag(behind)};
    double norm = 0;
    FOR_PARITY(parity, which) {
        size_t first = grid->first[parity], border = first + grid->interior[parity];
        if (grid->exchange) grid->exchange(!parity, hop.in, block_bytes, 0);
        norm += NAME(wilson_blocks)(stencil, hop, time, first, border);
        if (!grid->exchange) continue;
        grid->exchange(!parity, hop.in, block_bytes, 1);
        norm += NAME(wilson_blocks)(stencil, hop, time, border, first + grid->own[parity]);
    }
    return norm;
}

/* packed = scale plain, for one column in the plain order [site][spin][colour]. */
static void NAME(wilson_pack)(const Grid *grid, int which, const double *plain, double scale,
                              vec *packed) {
    size_t count = WILSON_SPINS(grid) * SPINOR;
    FOR_PARITY(parity, which) {
        FOR_OWN(block, grid, parity) {
            vec *target = packed + block * count;
            if (grid->lanes < LANES) memset(target, 0, count * sizeof(vec));
            for (int lane = 0; lane < grid->lanes; lane++) {
                const double *site = plain + count * grid->position[block * grid->lanes + lane];
                for (size_t i = 0; i < count; i++) target[i][lane] = (real)(scale * site[i]);
            }
        }
        plain += count * grid->sites[parity];
    }
}

/* plain = scale packed, or with `add` plain += that. The packed spins lie `gap` vectors apart. */
static void NAME(wilson_unpack)(const Grid *grid, int which, const vec *packed, size_t gap,
                                double scale, int add, double *plain) {
    size_t spins = WILSON_SPINS(grid), count = spins * SPINOR;
    FOR_PARITY(parity, which) {
        FOR_OWN(block, grid, parity) {
            for (int lane = 0; lane < grid->lanes; lane++) {
                double *site = plain + count * grid->position[block * grid->lanes + lane];
                const vec *source = packed + block * spins * gap;
                for (size_t spin = 0; spin < spins; spin++, site += SPINOR, source += gap)
                    for (int i = 0; i < SPINOR; i++)
                        site[i] = (add ? site[i] : 0) + scale * source[i][lane];
            }
        }
        plain += count * grid->sites[parity];
    }
}
