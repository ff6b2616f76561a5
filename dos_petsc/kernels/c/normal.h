/* The matrix M of CG, applied in two halves.
 *
 * On the even sites it is K = m^2 + H^dagger H (imaginary mu only); on both parities it is
 * D^dagger D. Either way p^dagger M p is known after the first half, so that the second half can
 * update the residual at once.
 */

#ifdef PAIRED_HOPS
#include PAIRED_HOPS
#endif

typedef struct {
    const Stencil *stencil;
    int which;
    NAME(Hop) first, second;
    const vec *table; /* the links of PAIRED_HOPS, or NULL for two separate hops */
} NAME(Normal);

/* For r -= steps * M p. `half` is a field of work. */
static NAME(Normal) NAME(normal)(const Dirac *dirac, const Stencil *stencil, int which, int columns,
                                 vec *p, vec *half, const double *steps, vec *r) {
    double mass = dirac->mass;
    NAME(Hop) first = {hop_weights(dirac, 0, 0), columns, p, half,
                       which == BOTH ? p : NULL, mass, NULL};
    NAME(Hop) second = {hop_weights(dirac, 1, 0), columns, half, r,
                        which == BOTH ? half : p, which == BOTH ? mass : mass * mass, steps};
    return (NAME(Normal)){stencil, which, first, second, NULL};
}

/* Makes many products quicker, at the cost of about one. The table takes the room of 3 dim
 * fields of one column. */
static void NAME(prepare)(NAME(Normal) *m, vec *table) {
#ifdef PAIRED_HOPS
    if (m->which == BOTH) return;
    size_t even = (size_t)m->stencil->grid->own[EVEN] * m->first.columns * SPINOR;
    memset(m->first.out, 0, even * sizeof(vec));
    NAME(lay_links)(m->stencil, &m->first.weights, table);
    m->table = table;
#else
    (void)m, (void)table;
#endif
}

/* Adds this rank's |H p|^2, or |D p|^2, to the norms. Products that are counted in `turn` sweep
 * the table in opposite orders, so that each starts on links still in cache. */
static void NAME(first_half)(const NAME(Normal) *m, int turn, double *norms) {
#ifdef PAIRED_HOPS
    if (m->table) {
        NAME(paired_first)(m->stencil->grid, m->table, &m->first, turn % 2, norms);
        return;
    }
#endif
    (void)turn;
    NAME(hop)(m->stencil, &m->first, m->which == BOTH ? BOTH : ODD, norms);
}

/* Updates r, and adds this rank's |r|^2 to the norms. */
static void NAME(second_half)(const NAME(Normal) *m, double *norms) {
#ifdef PAIRED_HOPS
    if (m->table) {
        NAME(paired_second)(m->stencil, &m->second, norms);
        return;
    }
#endif
    NAME(hop)(m->stencil, &m->second, m->which, norms);
}
