/* A real scalar, one vector a block, that adds its mean over a unit cube to the fermions' mass. */

/* The mean of f(x + c) over the corners c of a unit cube, or of f(x - c) if `backward`: one
 * direction after the other. It is left in `f` or in `spare`, whichever is given back. */
static const dvec *cube_mean(const Grid *grid, int backward, dvec *f, dvec *spare) {
    for (int mu = 0; mu < grid->dim; mu++) {
        FOR_PARITY(parity, BOTH) fill_halo(grid, parity, f, VECTOR_BYTES);
        FOR_PARITY(parity, BOTH) {
            FOR_OWN(block, grid, parity) {
                Step step = grid->neighbours[2 * (block * grid->dim + mu) + backward];
                dvec other = f[step.block];
                shuffle_double(grid, step.shuffle, 1, &other);
                spare[block] = 0.5 * (f[block] + other);
            }
        }
        dvec *done = spare;
        spare = f, f = done;
    }
    return f;
}

/* Puts mass + the mean of sigma(x - c) on the diagonal of the table. `work` holds one field. */
void dos_scalar_masses(const Dirac *dirac, const dvec *sigma, double mass, dvec *work) {
    const Grid *grid = dirac->precise.grid;
    dvec *table = dirac->precise.links;
    memcpy(work, sigma, grid->blocks * sizeof(dvec));
    const dvec *mean = cube_mean(grid, 1, work, work + grid->blocks);
    FOR_PARITY(parity, BOTH) {
        FOR_OWN(block, grid, parity)
            table[(block + 1) * TABLE_VECTORS(grid->dim) - 1] = mass + mean[block];
    }
}

/* momenta -= step d/dsigma Re a^dagger D b, summed over columns. Gives the derivative of that sum
 * by Im mu. Where `a` is NULL it is D b. `work` holds three fields. */
double dos_scalar_kick(const Dirac *dirac, int columns, const double *a, const double *b,
                       double step, dvec *momenta, dvec *work) {
    const Grid *grid = dirac->precise.grid;
    size_t per_block = (size_t)columns * SPINOR, size = grid->blocks * per_block;
    dvec *left = work, *right = left + size, *slope = right + size, by_phase = {0};
    Hop_double_colourless hop = {hop_weights(dirac, 0, 1), columns, right, slope, NULL, 0, NULL};
    Hop_double_colourless whole = {hop_weights(dirac, 0, 0), columns, right, left, right, 1, NULL};
    pack_double_colourless(grid, BOTH, columns, b, NULL, right);
    if (a) pack_double_colourless(grid, BOTH, columns, a, NULL, left);
    else hop_double_colourless(&dirac->precise, &whole, BOTH, NULL);
    hop_double_colourless(&dirac->precise, &hop, BOTH, NULL);
    FOR_PARITY(parity, BOTH) {
        FOR_OWN(block, grid, parity) {
            dvec product = {0};
            for (size_t i = block * per_block; i < (block + 1) * per_block; i += SPINOR) {
                product += left[i] * right[i] + left[i + 1] * right[i + 1];
                by_phase += left[i + 1] * slope[i] - left[i] * slope[i + 1];
            }
            slope[block] = product; /* in a place that has been read */
        }
    }
    const dvec *force = cube_mean(grid, 0, slope, left);
    FOR_PARITY(parity, BOTH) {
        FOR_OWN(block, grid, parity) momenta[block] -= step * force[block];
    }
    double total = lane_sum_double(by_phase);
    global_sum(grid, &total, 1);
    return total;
}
