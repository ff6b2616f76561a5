/* The Dirac operator on plain spinors, and the copies of the links that it keeps. */

/* y = H x on the parities `onto`, plus diagonal * x if that is BOTH. `work` holds two fields. */
void dos_hop(const Dirac *dirac, int onto, int adjoint, int derivative, double diagonal,
             int columns, const double *x, double *y, dvec *work) {
    const Grid *grid = dirac->precise.grid;
    dvec *in = work, *out = in + (size_t)grid->blocks * columns * SPINOR;
    Hop_double hop = {hop_weights(dirac, adjoint, derivative), columns, in, out,
                      onto == BOTH ? in : NULL, diagonal, NULL};
    pack_double(grid, onto == BOTH ? BOTH : !onto, columns, x, NULL, in);
    hop_double(&dirac->precise, &hop, onto, NULL);
    unpack_double(grid, onto, columns, out, NULL, y);
}

/* Hops there and back `repeats` times on packed fields, for the benchmark. */
void dos_repeat_hop(const Dirac *dirac, int repeats, const double *x, dvec *work) {
    const Grid *grid = dirac->precise.grid;
    dvec *in = work, *out = in + (size_t)grid->blocks * SPINOR;
    Hop_double hop = {hop_weights(dirac, 0, 0), 1, in, out, NULL, 0, NULL};
    pack_double(grid, BOTH, 1, x, NULL, in);
    for (int i = 0; i < repeats; i++) hop_double(&dirac->precise, &hop, BOTH, NULL);
}

/* Brings one precision's copies up to date with the links. */
void dos_refresh(const Dirac *dirac, int single) {
    typedef float half_vec __attribute__((vector_size(VECTOR_BYTES / 2), may_alias));
    const Stencil *stencil = single ? &dirac->single : &dirac->precise;
    const dvec *links = dirac->precise.links;
    size_t dim = stencil->grid->dim, count = stencil->grid->blocks * dim;
    for (size_t link = 0; link < count; link++) {
        if (single) {
            /* A single-precision block is two consecutive double-precision ones side by side. */
            const dvec *low = links + LINK * (link + link / dim * dim), *high = low + LINK * dim;
            fvec *rows = (fvec *)stencil->links + LINK * link;
            for (int i = 0; i < LINK; i++) {
                ((half_vec *)rows)[2 * i] = __builtin_convertvector(low[i], half_vec);
                ((half_vec *)rows)[2 * i + 1] = __builtin_convertvector(high[i], half_vec);
            }
        } else if (stencil->third_rows) {
            third_row_double(links + LINK * link, (dvec *)stencil->third_rows + ROW * link);
        }
    }
    for (size_t link = 0; single && stencil->third_rows && link < count; link++)
        third_row_single((fvec *)stencil->links + LINK * link,
                         (fvec *)stencil->third_rows + ROW * link);
}
