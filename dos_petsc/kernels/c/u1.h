/* U(1) links, [block][direction][real, imaginary]. */

/* U = exp(i step p) U. One Newton step keeps |U| = 1 against rounding. */
void dos_u1_drift(const Grid *grid, dvec *links, const dvec *momenta, double step) {
    FOR_PARITY(parity, BOTH) {
        FOR_OWN(block, grid, parity) {
            for (size_t link = block * grid->dim; link < (block + 1) * grid->dim; link++) {
                dvec *u = links + 2 * link, cosine = {0}, sine = {0};
                for (int lane = 0; lane < DOUBLE_LANES; lane++) {
                    double angle = step * momenta[link][lane];
                    cosine[lane] = cos(angle), sine[lane] = sin(angle);
                }
                dvec re = cosine * u[0] - sine * u[1], im = cosine * u[1] + sine * u[0];
                dvec scale = 1.5 - 0.5 * (re * re + im * im);
                u[0] = scale * re, u[1] = scale * im;
            }
        }
        fill_halo(grid, parity, links, grid->dim * 2 * VECTOR_BYTES);
    }
}

/* Puts the links into the table of hops: U(x) forward, and the conjugate of U(x - mu) backward. */
void dos_u1_hops(const Dirac *dirac, const dvec *links) {
    const Stencil *stencil = &dirac->precise;
    const Grid *grid = stencil->grid;
    const dvec *signs = stencil->signs;
    FOR_PARITY(parity, BOTH) {
        FOR_OWN(block, grid, parity) {
            dvec *table = (dvec *)stencil->links + block * TABLE_VECTORS(grid->dim);
            for (int mu = 0; mu < grid->dim; mu++, table += 4) {
                size_t link = block * grid->dim + mu;
                Step behind = grid->neighbours[2 * link + 1];
                const dvec *held = links + 2 * ((size_t)behind.block * grid->dim + mu);
                dvec back[2] = {held[0], -held[1]};
                shuffle_double(grid, behind.shuffle, 2, back);
                for (int i = 0; i < 2; i++) {
                    table[i] = signs[2 * link] * links[2 * link + i];
                    table[2 + i] = signs[2 * link + 1] * back[i];
                }
            }
        }
    }
}
