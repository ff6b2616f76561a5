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

/* momenta -= step d/dsigma Re a^dagger D b, summed over columns. `work` holds two fields. */
void dos_scalar_kick(const Grid *grid, int columns, const double *a, const double *b, double step,
                     dvec *momenta, dvec *work) {
    size_t length = column_length_double_colourless(grid, BOTH);
    double *sums = (double *)(work + 2 * (size_t)grid->blocks);
    memset(sums, 0, length * sizeof(double));
    for (int column = 0; column < columns; column++, a += length, b += length)
        for (size_t i = 0; i < length; i++) sums[i] += a[i] * b[i];
    FOR_PARITY(parity, BOTH) {
        FOR_OWN(block, grid, parity) {
            work[block] = (dvec){0};
            for (int lane = 0; lane < grid->lanes; lane++) {
                const double *site = sums + SPINOR * grid->position[block * grid->lanes + lane];
                work[block][lane] = site[0] + site[1];
            }
        }
        sums += column_length_double_colourless(grid, parity);
    }
    const dvec *force = cube_mean(grid, 0, work, work + grid->blocks);
    FOR_PARITY(parity, BOTH) {
        FOR_OWN(block, grid, parity) momenta[block] -= step * force[block];
    }
}
