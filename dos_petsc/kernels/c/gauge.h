/* The plaquette, its force, and the motion of the links. Halos of links are always current. */

/* staple += U_nu(x+mu) U_mu(x+nu)^dagger U_nu(x)^dagger */
static void add_upper_staple(const Grid *grid, const dvec *links, size_t block, int mu, int nu,
                             Matrix *staple) {
    const Step *steps = grid->neighbours + 2 * grid->dim * block;
    Matrix a, b, corner;
    load_link(grid, links, steps[2 * mu], nu, &a);
    load_link(grid, links, steps[2 * nu], mu, &b);
    multiply(&a, 0, &b, 1, 2, 0, &corner);
    complete(&corner);
    load_link(grid, links, (Step){(int32_t)block, 0}, nu, &a);
    multiply(&corner, 0, &a, 1, 3, 1, staple);
}

/* staple += U_nu(x+mu-nu)^dagger U_mu(x-nu)^dagger U_nu(x-nu) */
static void add_lower_staple(const Grid *grid, const dvec *links, size_t block, int mu, int nu,
                             Matrix *staple) {
    Step below = grid->neighbours[2 * (grid->dim * block + nu) + 1];
    Matrix a, b, corner;
    load_link(grid, links, grid->corners[(block * grid->dim + mu) * grid->dim + nu], nu, &a);
    load_link(grid, links, below, mu, &b);
    multiply(&a, 1, &b, 1, 2, 0, &corner);
    complete(&corner);
    load_link(grid, links, below, nu, &a);
    multiply(&corner, 0, &a, 0, 3, 1, staple);
}

/* The sum of Re Tr P over all plaquettes. */
double dos_plaquette_sum(const Grid *grid, const dvec *links) {
    dvec lane_sums = {0};
    FOR_PARITY(parity, BOTH) FOR_OWN(block, grid, parity) {
        for (int mu = 1; mu < grid->dim; mu++) {
            Matrix staple = {{{0}}}, u;
            for (int nu = 0; nu < mu; nu++) add_upper_staple(grid, links, block, mu, nu, &staple);
            load_link(grid, links, (Step){(int32_t)block, 0}, mu, &u);
            dvec trace = {0};
            for (int i = 0; i < 3; i++)
                for (int j = 0; j < 3; j++)
                    trace += RE(&u, i, j) * RE(&staple, j, i) - IM(&u, i, j) * IM(&staple, j, i);
            lane_sums += trace;
        }
    }
    double sum = 0;
    for (int lane = 0; lane < grid->lanes; lane++) sum += lane_sums[lane];
    global_sum(grid, &sum, 1);
    return sum;
}

/* momenta -= step dS/dU for the plaquette action. */
void dos_gauge_kick(const Grid *grid, const dvec *links, dvec *momenta, double beta, double step) {
    FOR_PARITY(parity, BOTH) FOR_OWN(block, grid, parity) {
        for (int mu = 0; mu < grid->dim; mu++) {
            Matrix staple = {{{0}}}, u, loops;
            for (int nu = 0; nu < grid->dim; nu++) {
                if (nu == mu) continue;
                add_upper_staple(grid, links, block, mu, nu, &staple);
                add_lower_staple(grid, links, block, mu, nu, &staple);
            }
            load_link(grid, links, (Step){(int32_t)block, 0}, mu, &u);
            multiply(&u, 0, &staple, 0, 3, 0, &loops);
            push(&loops, -step * beta / 3, momenta + MOMENTUM * (block * grid->dim + mu));
        }
    }
}

static void move_link(dvec *link, const dvec *p, double step) {
    dvec c1 = {0};
    for (int a = 0; a < MOMENTUM; a++) c1 += p[a] * p[a];
    c1 *= step * step / 4;
    double largest = 0;
    for (int lane = 0; lane < DOUBLE_LANES; lane++)
        largest = c1[lane] > largest ? c1[lane] : largest;
    /* This bounds the eigenvalues. The series is exact to rounding up to 2, so a larger step is
     * taken in pieces; their cap only matters in a trajectory that is lost anyway. */
    double bound = sqrt(4 * largest / 3), pieces = 1;
    if (bound > 2) {
        pieces = fmin(ceil(bound / 2), 64);
        step *= 2 / fmax(bound, 2 * pieces);
        c1 = (dvec){0};
        for (int a = 0; a < MOMENTUM; a++) c1 += p[a] * p[a] * (step * step / 4);
    }
    Matrix q, rotation, u, moved;
    generator(p, step, &q);
    exponential(&q, c1, bound < 0.25 ? 12 : bound < 0.75 ? 16 : 24, &rotation);
    for (; pieces > 0; pieces--) {
        memcpy(u.v, link, LINK * sizeof(dvec));
        complete(&u);
        multiply(&rotation, 0, &u, 0, 2, 0, &moved);
        reunitarize(moved.v, moved.v + ROW);
        memcpy(link, moved.v, LINK * sizeof(dvec));
    }
}

/* U = exp(i step P) U */
void dos_drift(const Grid *grid, dvec *links, const dvec *momenta, double step) {
    FOR_PARITY(parity, BOTH) {
        FOR_OWN(block, grid, parity) {
            for (size_t link = block * grid->dim; link < (block + 1) * grid->dim; link++)
                move_link(links + LINK * link, momenta + MOMENTUM * link, step);
        }
        fill_halo(grid, parity, links, grid->dim * LINK * VECTOR_BYTES);
    }
}
