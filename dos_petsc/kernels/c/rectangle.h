/* The 2 x 1 rectangles and their force. A rectangle is a plaquette with one link replaced by the
 * staple on that link's far side, so a halo one site deep is enough, if staples have one too. */

enum { ABOVE, BELOW };

/* Where the three links of the staple of U_mu(x) are stored, on one side in the direction nu. */
typedef struct {
    Step near, across, far;
} Legs;

INLINE Legs staple_legs(const Grid *grid, size_t block, int mu, int nu, int side) {
    const Step *steps = grid->neighbours + 2 * grid->dim * block;
    if (side == ABOVE) return (Legs){{(int32_t)block, 0}, steps[2 * nu], steps[2 * mu]};
    Step corner = grid->corners[(block * grid->dim + mu) * grid->dim + nu];
    return (Legs){steps[2 * nu + 1], steps[2 * nu + 1], corner};
}

/* The first two rows of a staple that runs from x to x+mu, as U_mu(x) does. */
INLINE void one_staple(const Grid *grid, const dvec *links, size_t block, int mu, int nu, int side,
                       Matrix *staple) {
    Legs legs = staple_legs(grid, block, mu, nu, side);
    Matrix a, b, corner;
    load_link(grid, links, legs.near, nu, &a);
    load_link(grid, links, legs.across, mu, &b);
    multiply(&a, side == BELOW, &b, 0, 2, 0, &corner);
    load_link(grid, links, legs.far, nu, &a);
    multiply(&corner, 0, &a, side == ABOVE, 2, 0, staple);
}

static void both_staples(const Grid *grid, const dvec *links, size_t block, int mu, int nu,
                         Matrix staples[2]) {
    one_staple(grid, links, block, mu, nu, ABOVE, staples + ABOVE);
    one_staple(grid, links, block, mu, nu, BELOW, staples + BELOW);
}

/* The sum of Re Tr R over all rectangles. Each is the two staples of the link across its middle. */
double dos_rectangle_sum(const Grid *grid, const dvec *links) {
    dvec lane_sums = {0};
    FOR_PARITY(parity, BOTH) FOR_OWN(block, grid, parity) {
        dvec trace = {0};
        for (int mu = 0; mu < grid->dim; mu++) {
            for (int nu = 0; nu < grid->dim; nu++) {
                if (nu == mu) continue;
                Matrix staples[2];
                both_staples(grid, links, block, mu, nu, staples);
                complete(staples + ABOVE);
                complete(staples + BELOW);
                for (int i = 0; i < 3 * ROW; i++)
                    trace += staples[ABOVE].v[i] * staples[BELOW].v[i];
            }
        }
        lane_sums += trace;
    }
    double sum = 0;
    for (int lane = 0; lane < grid->lanes; lane++) sum += lane_sums[lane];
    global_sum(grid, &sum, 1);
    return sum;
}

/* The staples of one plane are a field [block][PLANE_STAPLES][LINK]. Those of the link in the
 * direction mu, toward nu, have this place in it. */
enum { PLANE_STAPLES = 4 };
INLINE int staple_slot(int mu, int nu, int side) { return 2 * (mu > nu) + side; }

/* Prefetches a stored staple's rows, which lie too scattered for the hardware prefetcher. */
INLINE const dvec *fetch_staple(const dvec *staples, Step step, int slot) {
    const dvec *rows = staples + LINK * ((size_t)step.block * PLANE_STAPLES + slot);
    prefetch(rows, LINK);
    return rows;
}

/* paths += the three paths of five links from x to x+mu that close a rectangle on one side. */
INLINE void add_long_staples(const Grid *grid, const dvec *links, const dvec *staples, size_t block,
                             int mu, int nu, int side, Matrix *paths) {
    Legs legs = staple_legs(grid, block, mu, nu, side);
    const dvec *far = fetch_staple(staples, legs.far, staple_slot(nu, mu, ABOVE));
    const dvec *near = fetch_staple(staples, legs.near, staple_slot(nu, mu, BELOW));
    const dvec *across = fetch_staple(staples, legs.across, staple_slot(mu, nu, side));
    prefetch(links + LINK * ((size_t)legs.far.block * grid->dim + nu), LINK);
    Matrix a, b, staple, corner, long_corners;
    load_link(grid, links, legs.near, nu, &a);
    load_link(grid, links, legs.across, mu, &b);
    multiply(&a, side == BELOW, &b, 0, 2, 0, &corner);
    complete(&corner);
    load_rows(grid, far, legs.far.shuffle, &staple);
    multiply(&corner, 0, &staple, side == ABOVE, 3, 1, paths);

    load_rows(grid, near, legs.near.shuffle, &staple);
    multiply(&staple, side == BELOW, &b, 0, 3, 0, &long_corners);
    load_rows(grid, across, legs.across.shuffle, &staple);
    multiply(&a, side == BELOW, &staple, 0, 3, 1, &long_corners);
    load_link(grid, links, legs.far, nu, &a);
    multiply(&long_corners, 0, &a, side == ABOVE, 3, 1, paths);
}

static void store_staples(const Grid *grid, const dvec *links, size_t block, int mu, int nu,
                          dvec *staples) {
    Matrix pair[2];
    both_staples(grid, links, block, mu, nu, pair);
    for (int side = ABOVE; side <= BELOW; side++)
        memcpy(staples + LINK * (block * PLANE_STAPLES + staple_slot(mu, nu, side)), pair[side].v,
               LINK * sizeof(dvec));
}

static void push_rectangles(const Grid *grid, const dvec *links, const dvec *staples, size_t block,
                            int mu, int nu, double factor, dvec *momenta) {
    Matrix paths = {{{0}}}, u, loops;
    add_long_staples(grid, links, staples, block, mu, nu, ABOVE, &paths);
    add_long_staples(grid, links, staples, block, mu, nu, BELOW, &paths);
    load_link(grid, links, (Step){(int32_t)block, 0}, mu, &u);
    multiply(&u, 0, &paths, 1, 3, 0, &loops);
    push(&loops, factor, momenta + MOMENTUM * (block * grid->dim + mu));
}

/* momenta -= step dS/dU for S = coupling sum (1 - Re Tr R / 3) over all rectangles.
 * `staples` is room for those of one plane. */
void dos_rectangle_kick(const Grid *grid, const dvec *links, dvec *momenta, double coupling,
                        double step, dvec *staples) {
    double factor = -step * coupling / 3;
    for (int mu = 1; mu < grid->dim; mu++) {
        for (int nu = 0; nu < mu; nu++) {
            FOR_PARITY(parity, BOTH) {
                FOR_OWN(block, grid, parity) {
                    store_staples(grid, links, block, mu, nu, staples);
                    store_staples(grid, links, block, nu, mu, staples);
                }
                fill_halo(grid, parity, staples, PLANE_STAPLES * LINK * VECTOR_BYTES);
            }
            FOR_PARITY(parity, BOTH) FOR_OWN(block, grid, parity) {
                push_rectangles(grid, links, staples, block, mu, nu, factor, momenta);
                push_rectangles(grid, links, staples, block, nu, mu, factor, momenta);
            }
        }
    }
}
