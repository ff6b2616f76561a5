/* The Hermitian parts of K = A + iB in one call: on small lattices calls cost more than flops. */

/* `parts` gets A x and then B x. With `direct`, K = D on all sites. Otherwise K = m² - H_eo H_oe
 * on the even ones, and `halves` gets the odd fields H x and then H† x. `work` holds two fields. */
void OWN(dos_split)(const Dirac *dirac, int direct, int columns, const double *x, double *parts,
                    double *halves, dvec *work) {
    const int32_t *sites = dirac->precise.grid->sites;
    size_t odd = (size_t)columns * SPINOR * sites[ODD];
    size_t size = (size_t)columns * SPINOR * sites[EVEN] + (direct ? odd : 0);
    for (int adjoint = 0; adjoint < 2; adjoint++) {
        const double *source = direct ? x : halves + adjoint * odd;
        if (!direct) OWN(dos_hop)(dirac, ODD, adjoint, 0, 0, columns, x, halves + adjoint * odd,
                                  work);
        OWN(dos_hop)(dirac, direct ? BOTH : EVEN, adjoint, 0, 0, columns, source,
                     parts + adjoint * size, work);
    }
    double diagonal = direct ? dirac->mass : dirac->mass * dirac->mass, half = direct ? 0.5 : -0.5;
    double *a = parts, *b = parts + size;
    for (size_t i = 0; i < size; i += 2) {
        double b_real = half * (a[i + 1] - b[i + 1]), b_imag = half * (b[i] - a[i]);
        a[i] = diagonal * x[i] + half * (a[i] + b[i]);
        a[i + 1] = diagonal * x[i + 1] + half * (a[i + 1] + b[i + 1]);
        b[i] = b_real;
        b[i + 1] = b_imag;
    }
}
