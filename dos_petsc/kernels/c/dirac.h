/* The Dirac operator on plain spinors, and its single-precision copy of the links. */

/* y = H x on the parities `onto`, plus diagonal * x if that is BOTH. `work` holds two fields. */
void OWN(dos_hop)(const Dirac *dirac, int onto, int adjoint, int derivative, double diagonal,
                  int columns, const double *x, double *y, dvec *work) {
    const Grid *grid = dirac->precise.grid;
    dvec *in = work, *out = in + (size_t)grid->blocks * columns * SPINOR;
    OWN(Hop_double) hop = {hop_weights(dirac, adjoint, derivative), columns, in, out,
                           onto == BOTH ? in : NULL, diagonal, NULL};
    OWN(pack_double)(grid, onto == BOTH ? BOTH : !onto, columns, x, NULL, in);
    OWN(hop_double)(&dirac->precise, &hop, onto, NULL);
    OWN(unpack_double)(grid, onto, columns, out, NULL, y);
}

/* Hops there and back `repeats` times on packed fields, for the benchmark. */
void OWN(dos_repeat_hop)(const Dirac *dirac, int repeats, const double *x, dvec *work) {
    const Grid *grid = dirac->precise.grid;
    dvec *in = work, *out = in + (size_t)grid->blocks * SPINOR;
    OWN(Hop_double) hop = {hop_weights(dirac, 0, 0), 1, in, out, NULL, 0, NULL};
    OWN(pack_double)(grid, BOTH, 1, x, NULL, in);
    for (int i = 0; i < repeats; i++) OWN(hop_double)(&dirac->precise, &hop, BOTH, NULL);
}

/* A single-precision block is two consecutive double-precision ones side by side. */
void OWN(dos_narrow_links)(const Dirac *dirac) {
    typedef float half_vec __attribute__((vector_size(VECTOR_BYTES / 2), may_alias));
    size_t per_block = HOP_VECTORS((size_t)dirac->single.grid->dim);
    const dvec *wide = dirac->precise.links;
    half_vec *narrow = dirac->single.links;
    for (int block = 0; block < dirac->single.grid->blocks; block++, wide += 2 * per_block) {
        for (size_t i = 0; i < per_block; i++) {
            *narrow++ = __builtin_convertvector(wide[i], half_vec);
            *narrow++ = __builtin_convertvector(wide[per_block + i], half_vec);
        }
    }
}
