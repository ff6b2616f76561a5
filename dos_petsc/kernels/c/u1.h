/* U(1) links, [block][direction][real, imaginary]. */

/* exp(i angle): its Taylor series at a fraction of the angle, squared as often as that was halved.
 * The cap on that only matters in a trajectory that is lost anyway. */
INLINE void phase_of(dvec angle, dvec *cosine, dvec *sine) {
    double largest = 0;
    for (int lane = 0; lane < DOUBLE_LANES; lane++)
        largest = fabs(angle[lane]) > largest ? fabs(angle[lane]) : largest;
    int halvings = 0;
    for (; largest > 1 && halvings < 40; halvings++) largest /= 2, angle /= 2;
    dvec square = angle * angle, even = {0}, odd = {0};
#pragma GCC unroll 10
    for (int n = 20; n > 0; n -= 2) {
        even = 1 - square * (1.0 / (n * (n - 1))) * even;
        odd = 1 - square * (1.0 / (n * (n + 1))) * odd;
    }
    for (odd *= angle; halvings > 0; halvings--) {
        dvec doubled = 2 * even * odd;
        even = even * even - odd * odd, odd = doubled;
    }
    *cosine = even, *sine = odd;
}

/* U = exp(i step p) U. One Newton step keeps |U| = 1 against rounding. */
void dos_u1_drift(const Grid *grid, dvec *links, const dvec *momenta, double step) {
    FOR_PARITY(parity, BOTH) {
        FOR_OWN(block, grid, parity) {
            for (size_t link = block * grid->dim; link < (block + 1) * grid->dim; link++) {
                dvec *u = links + 2 * link, cosine, sine;
                phase_of(step * momenta[link], &cosine, &sine);
                dvec re = cosine * u[0] - sine * u[1], im = cosine * u[1] + sine * u[0];
                dvec scale = 1.5 - 0.5 * (re * re + im * im);
                u[0] = scale * re, u[1] = scale * im;
            }
        }
        fill_halo(grid, parity, links, grid->dim * 2 * VECTOR_BYTES);
    }
}

/* momenta -= step d/dA sum (1 - cos A) */
void dos_u1_kick(const Grid *grid, const dvec *links, dvec *momenta, double step) {
    FOR_PARITY(parity, BOTH) {
        FOR_OWN(block, grid, parity) {
            for (size_t link = block * grid->dim; link < (block + 1) * grid->dim; link++)
                momenta[link] -= step * links[2 * link + 1];
        }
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
