/* The staggered Dirac equation in temporal gauge, solved forward in time for many columns:
 * psi(t + 1) = psi(t - 1) - 2 m psi(t) + B_t psi(t). See fermions/staggered/recurrence.py. */

/* to += blocks from + diagonal from, where each site has `hops` blocks and as many neighbours. */
INLINE void add_hops(const int colours, size_t sites, int hops, const int32_t *neighbours,
                     const double complex *blocks, double diagonal, const Lanes *from, Lanes *to) {
    const size_t height = colours * PANEL;
    for (const Lanes *own = from; own < from + sites * height; own += height, to += height) {
        /* One vector at a time, with the products by real and imaginary parts of the blocks apart:
         * twelve independent sums, which just fit into the registers. */
        for (int v = 0; v < PANEL; v++) {
            Lanes by_re[3], by_im[3];
            for (int a = 0; a < colours; a++) {
                const Lanes x = own[a * PANEL + v];
                by_re[a] = to[a * PANEL + v];
                by_im[a] = (Lanes){diagonal * x.im, -diagonal * x.re};
            }
            const double complex *block = blocks;
            for (int hop = 0; hop < hops; hop++, block += colours * colours) {
                const Lanes *x = from + neighbours[hop] * height + v;
#pragma GCC unroll 3
                for (int b = 0; b < colours; b++, x += PANEL)
                    for (int a = 0; a < colours; a++) {
                        const double *entry = (const double *)(block + a * colours + b);
                        by_re[a].re += entry[0] * x->re, by_re[a].im += entry[0] * x->im;
                        by_im[a].re += entry[1] * x->re, by_im[a].im += entry[1] * x->im;
                    }
            }
            for (int a = 0; a < colours; a++)
                to[a * PANEL + v] = (Lanes){by_re[a].re - by_im[a].im, by_re[a].im + by_im[a].re};
        }
        neighbours += hops, blocks += hops * colours * colours;
    }
}

/* Multiplies each site by its matrix. */
INLINE void rotate_sites(const int colours, int sites, const double complex *matrices, Lanes *x) {
    for (int site = 0; site < sites; site++, x += colours * PANEL, matrices += colours * colours) {
        Lanes sum[3 * PANEL] = {};
#pragma GCC unroll 3
        for (int b = 0; b < colours; b++) add_outer(colours, sum, matrices + b, colours, x + b * PANEL);
        for (int i = 0; i < colours * PANEL; i++) x[i] = sum[i];
    }
}

/* Takes the columns of psi(0) and psi(-1) through `periods` times the even number of
 * `slices`, in place. `history`, unless NULL, gets the slices 0 ... slices of the last period as
 * [slice][half of the sites][column][row]. There are 1 or 3 colours. `work` holds a panel. */
void dos_recurrence(int colours, int sites, int hops, int slices, const int32_t *neighbours,
                    const double complex *blocks, const double complex *closing, double mass,
                    int periods, int columns, double complex *present, double complex *previous,
                    double complex *history, Lanes *work) {
    const int rows = colours * sites, half = rows / 2;
    Lanes *slice[2] = {work, work + rows * PANEL};
    for (int first = 0; first < columns; first += PANEL_LANES) {
        const int count = smaller(PANEL_LANES, columns - first);
        double complex *start[2] = {present + (size_t)first * rows, previous + (size_t)first * rows};
        for (int t = 0; t < 2; t++) read_columns(slice[t], rows, start[t], rows, count);
        for (int period = 0; period < periods; period++) {
            for (int t = 0; t <= slices; t++) {
                Lanes *now = slice[t % 2], *next = slice[1 - t % 2];
                for (int part = 0; history && part < 2; part++)
                    write_columns(now + part * half * PANEL, half,
                                  history + ((size_t)(2 * t + part) * columns + first) * half, half,
                                  count);
                if (t == slices) break;
                const double complex *links = blocks + (size_t)t * rows * hops * colours;
                if (colours == 3) add_hops(3, sites, hops, neighbours, links, -2 * mass, now, next);
                else add_hops(1, sites, hops, neighbours, links, -2 * mass, now, next);
            }
            for (int t = 0; t < 2; t++) {
                if (colours == 3) rotate_sites(3, sites, closing, slice[t]);
                else rotate_sites(1, sites, closing, slice[t]);
            }
        }
        for (int t = 0; t < 2; t++) write_columns(slice[t], rows, start[t], rows, count);
    }
}
