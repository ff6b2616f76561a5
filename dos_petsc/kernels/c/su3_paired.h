/* H^dagger H on the even sites in one pass over the links.
 *
 * Every link touches one odd site. Each odd block gathers h = H p from its neighbours, and at once
 * scatters H^dagger h back to them, over links that are still in the first-level cache. A solve
 * first lays its links out for that, in a table [odd block][hop][3 rows]: in the order of use, in
 * the lanes of the odd block, and with their signs, daggers and phases. Only the products with
 * links are then left, which are about half the arithmetic of two separate hops.
 */

#ifndef WHOLE_LINK
#define WHOLE_LINK (3 * ROW)
/* Stops the compiler from holding more in registers than there is room for. */
#define IN_ORDER __asm__ volatile("" ::: "memory")
/* The columns that share the loads of a link. Two need the 32 registers of AVX-512. */
enum { WIDEST = VECTOR_BYTES == 64 ? 2 : 1 };
#define FOR_WIDTH(n) _Pragma("GCC unroll 2") for (int n = 0; n < width; n++)
#endif

/* entry = (re + i im) times the link, or times its adjoint. */
INLINE void NAME(lay_link)(const Grid *grid, const vec *rows, int backward, int shuffle,
                           int has_phase, vec re, vec im, vec *restrict entry) {
    vec u[WHOLE_LINK];
#pragma GCC unroll 12
    for (int i = 0; i < LINK; i++) u[i] = rows[i];
    if (backward) NAME(shuffle)(grid, shuffle, LINK, u);
    NAME(third_row)(u, u + LINK);
#pragma GCC unroll 9
    for (int n = 0; n < 9; n++) {
        vec x = u[2 * n], y = backward ? -u[2 * n + 1] : u[2 * n + 1];
        vec *target = entry + 2 * (backward ? n % 3 * 3 + n / 3 : n);
        target[0] = has_phase ? re * x - im * y : re * x;
        target[1] = has_phase ? re * y + im * x : re * y;
    }
}

static void NAME(lay_links)(const Stencil *stencil, const Weights *weights, vec *table) {
    const Grid *grid = stencil->grid;
    const size_t dim = grid->dim;
    const vec *links = stencil->links, *signs = stencil->signs;
    FOR_OWN(block, grid, ODD) {
        for (size_t mu = 0; mu < dim; mu++) {
#pragma GCC unroll 2
            for (int backward = 0; backward < 2; backward++, table += WHOLE_LINK) {
                size_t hop = 2 * (block * dim + mu) + backward;
                Step step = grid->neighbours[hop];
                size_t holder = backward ? (size_t)step.block : block;
                const vec *rows = links + LINK * (holder * dim + mu);
                vec sign = signs[stencil->sign_index[hop]];
                double complex time = weights->time[backward];
                if (mu < dim - 1)
                    NAME(lay_link)(grid, rows, backward, step.shuffle, 0,
                                   (real)weights->space * sign, sign, table);
                else
                    NAME(lay_link)(grid, rows, backward, step.shuffle, 1, (real)creal(time) * sign,
                                   (real)cimag(time) * sign, table);
            }
        }
    }
}

/* sums += u in, for `width` columns. The four real products of each row have their own sums: with
 * only six, each multiply-add would wait for the one before. */
INLINE void NAME(gather)(const Grid *grid, int shuffle, int width, const vec *u, const vec *in,
                         vec sums[][2 * SPINOR]) {
#pragma GCC unroll 3
    for (int k = 0; k < SPINOR; k += 2) {
        vec z[2 * WIDEST];
        FOR_WIDTH(n) z[2 * n] = in[n * SPINOR + k], z[2 * n + 1] = in[n * SPINOR + k + 1];
        NAME(shuffle)(grid, shuffle, 2 * width, z);
#pragma GCC unroll 6
        for (int i = 0; i < SPINOR; i++) {
            vec entry = u[i / 2 * ROW + k + i % 2];
            FOR_WIDTH(n) {
                sums[n][2 * i] += entry * z[2 * n];
                sums[n][2 * i + 1] += entry * z[2 * n + 1];
            }
            IN_ORDER;
        }
    }
}

/* out += u^dagger h, for `width` columns. */
INLINE void NAME(scatter)(const Grid *grid, int shuffle, int width, const vec *u, const vec *h,
                          vec *out) {
    vec sum[WIDEST * SPINOR];
#pragma GCC unroll 3
    for (int k = 0; k < SPINOR; k += 2) {
#pragma GCC unroll 3
        for (int c = 0; c < SPINOR; c += 2) {
            vec re = u[k / 2 * ROW + c], im = u[k / 2 * ROW + c + 1];
            FOR_WIDTH(n) {
                vec *s = sum + n * SPINOR + c, x = h[n * SPINOR + k], y = h[n * SPINOR + k + 1];
                if (k == 0 && !shuffle) s[0] = out[n * SPINOR + c], s[1] = out[n * SPINOR + c + 1];
                s[0] = (k || !shuffle ? s[0] + re * x : re * x) + im * y;
                s[1] = (k || !shuffle ? s[1] + re * y : re * y) - im * x;
            }
            IN_ORDER;
        }
    }
    NAME(shuffle)(grid, shuffle, width * SPINOR, sum);
#pragma GCC unroll 12
    for (int i = 0; i < width * SPINOR; i++) out[i] = shuffle ? out[i] + sum[i] : sum[i];
}

/* One odd block, for the first `width` columns of p and field. The links at `coming` are prefetched
 * meanwhile. Hops with no shuffle have their own code. */
INLINE void NAME(paired_block)(const Grid *grid, const vec *links, const vec *coming, size_t block,
                               size_t stride, int width, const vec *p, vec *field, vec *norms) {
    const size_t hops = 2 * (size_t)grid->dim;
    const Step *steps = grid->neighbours + hops * block;
    vec sums[WIDEST][2 * SPINOR] = {{{0}}}, h[WIDEST * SPINOR];
    for (size_t k = 0; k < hops; k++) {
        const vec *u = links + k * WHOLE_LINK, *in = p + steps[k].block * stride;
        prefetch(coming + k * WHOLE_LINK, 10);
        if (steps[k].shuffle) NAME(gather)(grid, steps[k].shuffle, width, u, in, sums);
        else NAME(gather)(grid, 0, width, u, in, sums);
    }
    FOR_WIDTH(n) {
        const vec *sum = sums[n];
        vec norm = {0};
#pragma GCC unroll 6
        for (int i = 0; i < SPINOR; i++) {
            vec part = i % 2 ? sum[2 * i - 1] + sum[2 * i] : sum[2 * i] - sum[2 * i + 3];
            field[block * stride + n * SPINOR + i] = h[n * SPINOR + i] = part;
            norm += part * part;
        }
        norms[n] += norm;
    }
    for (size_t k = 0; k < hops; k++) {
        size_t there = steps[k].block;
        prefetch(coming + k * WHOLE_LINK + 10, WHOLE_LINK - 10);
        if (there >= (size_t)grid->own[EVEN]) continue;
        const vec *u = links + k * WHOLE_LINK;
        vec *out = field + there * stride;
        int back = steps[k].shuffle ? grid->neighbours[hops * there + (k ^ 1)].shuffle : 0;
        if (back) NAME(scatter)(grid, back, width, u, h, out);
        else NAME(scatter)(grid, 0, width, u, h, out);
    }
}

/* On these odd blocks, field = H p; on this rank's even ones, field += H^dagger of that. */
static __attribute__((noinline)) void NAME(paired_blocks)(const Grid *shared, const vec *table,
                                                          int columns, const vec *p, vec *field,
                                                          size_t begin, size_t end, int reverse,
                                                          vec *norms) {
    const Grid grid = *shared;
    const size_t size = 2 * (size_t)grid.dim * WHOLE_LINK, stride = (size_t)columns * SPINOR;
    for (size_t n = 0; n < end - begin; n++) {
        size_t block = reverse ? end - 1 - n : begin + n;
        const vec *links = table + (block - grid.first[ODD]) * size;
        const vec *coming = n + 1 == end - begin ? links : reverse ? links - size : links + size;
        int column = 0;
        for (; column + WIDEST <= columns; column += WIDEST)
            NAME(paired_block)(&grid, links, coming, block, stride, WIDEST, p + column * SPINOR,
                               field + column * SPINOR, norms + column);
        if (WIDEST > 1 && column < columns)
            NAME(paired_block)(&grid, links, coming, block, stride, 1, p + column * SPINOR,
                               field + column * SPINOR, norms + column);
    }
}

/* The first half of M p, as `hop` onto the odd sites. The even sites of its `out`, which must be
 * zero, get all of H^dagger H p that needs no other rank. */
static void NAME(paired_first)(const Grid *grid, const vec *table, const NAME(Hop) *hop,
                               int reverse, double *norms) {
    int columns = hop->columns, block_bytes = columns * SPINOR * VECTOR_BYTES;
    size_t first = grid->first[ODD], border = first + grid->interior[ODD];
    vec lane_norms[columns];
    memset(lane_norms, 0, sizeof lane_norms);
    if (grid->exchange) grid->exchange(EVEN, hop->in, block_bytes, 0);
    NAME(paired_blocks)(grid, table, columns, hop->in, hop->out, first, border, reverse,
                        lane_norms);
    if (grid->exchange) grid->exchange(EVEN, hop->in, block_bytes, 1);
    NAME(paired_blocks)(grid, table, columns, hop->in, hop->out, border, first + grid->own[ODD],
                        reverse, lane_norms);
    for (int column = 0; column < columns; column++)
        norms[column] += NAME(lane_sum)(lane_norms[column]);
}

/* Adds the hops from other ranks' odd sites to an even block of the field `in`. */
static void NAME(add_halo_hops)(const Stencil *stencil, const NAME(Hop) *hop, size_t block) {
    const Grid *grid = stencil->grid;
    const size_t dim = grid->dim, stride = (size_t)hop->columns * SPINOR;
    const vec *links = stencil->links, *signs = stencil->signs;
    for (size_t k = 0; k < 2 * dim; k++) {
        Step step = grid->neighbours[2 * dim * block + k];
        if (step.block < grid->first[ODD] + grid->own[ODD]) continue;
        const vec *rows = links + LINK * ((k % 2 ? (size_t)step.block : block) * dim + k / 2);
        vec sign = signs[stencil->sign_index[2 * dim * block + k]];
        double complex weight = k / 2 < dim - 1 ? hop->weights.space : hop->weights.time[k % 2];
        for (size_t column = 0; column < stride; column += SPINOR) {
            const vec *in = hop->in + step.block * stride + column;
            vec *out = hop->in + block * stride + column;
            if (k % 2) NAME(add_hop)(grid, step, 1, rows, sign, &weight, 1, in, out);
            else NAME(add_hop)(grid, step, 0, rows, sign, &weight, 1, in, out);
        }
    }
}

/* out -= steps (in + diagonal own) on a range of even blocks, and in = 0. */
static void NAME(paired_update)(const NAME(Hop) *hop, size_t begin, size_t end, double *norms) {
    const size_t stride = (size_t)hop->columns * SPINOR;
    const vec *restrict own = hop->own;
    vec *restrict in = hop->in, *restrict out = hop->out;
    for (int column = 0; column < hop->columns; column++) {
        const real step = (real)hop->steps[column], diagonal = (real)hop->diagonal;
        vec norm = {0};
        for (size_t here = begin * stride + column * SPINOR; here < end * stride; here += stride) {
            vec part = {0};
#pragma GCC unroll 6
            for (int i = 0; i < SPINOR; i++) {
                vec y = out[here + i] - step * (in[here + i] + diagonal * own[here + i]);
                out[here + i] = y;
                in[here + i] = (vec){0};
                part += y * y;
            }
            norm += part;
        }
        norms[column] += NAME(lane_sum)(norm);
    }
}

/* The second half, as `hop` onto the even sites, after paired_first. */
static void NAME(paired_second)(const Stencil *stencil, const NAME(Hop) *hop, double *norms) {
    const Grid *grid = stencil->grid;
    int block_bytes = hop->columns * SPINOR * VECTOR_BYTES;
    size_t border = grid->interior[EVEN], end = grid->own[EVEN];
    if (grid->exchange) grid->exchange(ODD, hop->in, block_bytes, 0);
    NAME(paired_update)(hop, 0, border, norms);
    if (!grid->exchange) return;
    grid->exchange(ODD, hop->in, block_bytes, 1);
    for (size_t block = border; block < end; block++) NAME(add_halo_hops)(stencil, hop, block);
    NAME(paired_update)(hop, border, end, norms);
}
