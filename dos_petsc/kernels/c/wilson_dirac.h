/* The Wilson operator on plain spinors, and its forces. A field of work holds one column. */

/* y = H x on the parities `onto`, plus diagonal * x if that is BOTH. `work` holds two fields. */
void dos_wilson_hop(const Dirac *dirac, int onto, int adjoint, int derivative, double diagonal,
                    int columns, const double *x, double *y, dvec *work) {
    const Grid *grid = dirac->precise.grid;
    Grid flat = flattened(grid);
    int from = onto == BOTH ? BOTH : !onto;
    dvec *in = work, *out = in + (size_t)flat.blocks * SPINOR;
    WilsonHop hop = {in, out, onto == BOTH ? in : NULL, 1, diagonal, adjoint, derivative, 0};
    for (int column = 0; column < columns; column++) {
        wilson_pack_double(grid, from, x + column * column_length_double(&flat, from), 1, in);
        wilson_hop_double(dirac, &dirac->precise, hop, onto);
        wilson_unpack_double(grid, onto, out, SPINOR, 1, 0,
                             y + column * column_length_double(&flat, onto));
    }
}

/* Hops there and back `repeats` times on packed fields, as K does, for the benchmark. */
void dos_wilson_repeat_hop(const Dirac *dirac, int single, int repeats, const double *x,
                           dvec *work) {
    const Stencil *stencil = single ? &dirac->single : &dirac->precise;
    dvec *out = work + (size_t)flattened(stencil->grid).blocks * SPINOR;
    WilsonHop hop = {work, out, NULL, 1, 0, 0, 0, 0};
    if (single) wilson_pack_single(stencil->grid, BOTH, x, 1, (fvec *)work);
    else wilson_pack_double(stencil->grid, BOTH, x, 1, work);
    for (int i = 0; i < repeats; i++)
        (single ? wilson_hop_single : wilson_hop_double)(dirac, stencil, hop, BOTH);
}

/* The h of (1 -+ gamma_mu) spinor, or in time the half that it picks. */
INLINE void projected(int half, int mu, int temporal, int backward, int spin, const dvec *spinor,
                      dvec *h) {
    if (temporal)
        memcpy(h, spinor + (spin + (backward ? 0 : half)) * SPINOR, SPINOR * sizeof(dvec));
    else
        add_turned_double(spinor + spin * SPINOR, turn(mu, spin, backward),
                          spinor + (half + partner(half, mu, spin)) * SPINOR, h);
}

/* One link's part of Re a^dagger H b is Re Tr U W. Since a^dagger (1 -+ gamma) b is the product of
 * the two h, W is a sum of h(x + mu) h(x)^dagger: of b and a forward, and of a and b backward.
 * Pushes the momentum, and gives Im Tr U W. `time` is NULL in space. */
INLINE dvec kick_link(const Stencil *stencil, int half, size_t block, int mu,
                      const double complex *time, const dvec *a, const dvec *b, double step,
                      dvec *momenta) {
    const Grid *grid = stencil->grid;
    size_t link = block * grid->dim + mu, stride = 2 * half * SPINOR;
    Step ahead = grid->neighbours[2 * link];
    Matrix w, u, product;
    dvec far[4][SPINOR], near[4][SPINOR];
#pragma GCC unroll 4
    for (int n = 0; n < 2 * half; n++) {
        int backward = n / half, spin = n % half;
        projected(half, mu, time != NULL, backward, spin,
                  (backward ? a : b) + ahead.block * stride, far[n]);
        projected(half, mu, time != NULL, backward, spin, (backward ? b : a) + block * stride,
                  near[n]);
        shuffle_double(grid, ahead.shuffle, SPINOR, far[n]);
        if (!time) continue;
        dvec sign = 4 * ((const dvec *)stencil->signs)[stencil->sign_index[2 * link]];
        rotate_double(time[backward], far[n]);
        for (int i = 0; i < SPINOR; i++) far[n][i] *= sign;
    }
    for (int i = 0; i < 3; i++) {
        dvec sum[ROW] = {{0}};
        for (int n = 0; n < 2 * half; n++) {
            dvec re = far[n][2 * i], im = far[n][2 * i + 1];
            for (int j = 0; j < ROW; j += 2) {
                sum[j] = sum[j] + re * near[n][j] + im * near[n][j + 1];
                sum[j + 1] = sum[j + 1] + im * near[n][j] - re * near[n][j + 1];
            }
        }
        for (int j = 0; j < ROW; j++) w.v[ROW * i + j] = sum[j];
    }
    load_link(grid, stencil->links, (Step){(int32_t)block, 0}, mu, &u);
    multiply(&u, 0, &w, 0, 3, 0, &product);
    push(&product, -0.5 * step, momenta + MOMENTUM * link);
    return -0.5 * (IM(&product, 0, 0) + IM(&product, 1, 1) + IM(&product, 2, 2));
}

/* momenta -= step d/dU Re a^dagger H b. Gives this rank's derivative of that by Im mu. */
static double wilson_kick_packed(const Dirac *dirac, dvec *a, dvec *b, double step,
                                 dvec *momenta) {
    const Stencil *stencil = &dirac->precise;
    const Grid *grid = stencil->grid;
    int spins = WILSON_SPINS(grid), t = grid->dim - 1;
    Weights weights = hop_weights(dirac, 0, 0);
    double complex time[2] = {weights.time[0], conj(weights.time[1])};
    FOR_PARITY(parity, BOTH) {
        fill_halo(grid, parity, a, spins * SPINOR * VECTOR_BYTES);
        fill_halo(grid, parity, b, spins * SPINOR * VECTOR_BYTES);
    }
    dvec by_phase = {0};
    FOR_PARITY(parity, BOTH) FOR_OWN(block, grid, parity) {
        if (spins == 4) {
#pragma GCC unroll 3
            for (int mu = 0; mu < 3; mu++)
                if (mu < t) kick_link(stencil, 2, block, mu, NULL, a, b, step, momenta);
            by_phase -= kick_link(stencil, 2, block, t, time, a, b, step, momenta);
        } else {
            if (t) kick_link(stencil, 1, block, 0, NULL, a, b, step, momenta);
            by_phase -= kick_link(stencil, 1, block, t, time, a, b, step, momenta);
        }
    }
    return lane_sum_double(by_phase);
}

/* momenta -= step d/dU Re a^dagger H b, summed over columns. `work` holds two fields. */
void dos_wilson_kick(const Dirac *dirac, int columns, const double *a, const double *b,
                     double step, dvec *momenta, dvec *work) {
    const Grid *grid = dirac->precise.grid;
    Grid flat = flattened(grid);
    size_t length = column_length_double(&flat, BOTH);
    dvec *left = work, *right = left + (size_t)flat.blocks * SPINOR;
    for (int column = 0; column < columns; column++) {
        wilson_pack_double(grid, BOTH, a + column * length, 1, left);
        wilson_pack_double(grid, BOTH, b + column * length, 1, right);
        wilson_kick_packed(dirac, left, right, step, momenta);
    }
}

/* momenta -= step dS/dU for S = phi^dagger (K^dagger K)^-1 phi, given x = (K^dagger K)^-1 phi.
 * With y = K x, dS = 2 Re a^dagger dH b for a = (y, H^dagger y) and b = (x, H x) on the even and
 * the odd sites. Gives dS/d(Im mu). `work` holds two fields. */
double dos_wilson_schur_kick(const Dirac *dirac, int columns, const double *x, double step,
                             dvec *momenta, dvec *work) {
    const Stencil *stencil = &dirac->precise;
    System system = wilson_system(dirac, stencil, EVEN, work);
    dvec *b = work, *a = b + system.size;
    double by_phase = 0;
    for (int column = 0; column < columns; column++) {
        wilson_pack_double(stencil->grid, EVEN, x, 1, b);
        wilson_apply_double(&system, 0, 1, b, 0, a); /* leaves H x in b */
        wilson_hop_double(dirac, stencil, (WilsonHop){a, a, NULL, 1, 0, 1, 0, 0}, ODD);
        by_phase += 2 * wilson_kick_packed(dirac, a, b, 2 * step, momenta);
        x += column_length_double(&system.flat, EVEN);
    }
    global_sum(stencil->grid, &by_phase, 1);
    return by_phase;
}
