/* The staggered Dirac equation in temporal gauge, solved forward in time for many columns:
 * psi(t + 1) = psi(t - 1) - 2 m psi(t) + B_t psi(t). See fermions/staggered/recurrence.py. */

enum { SLICE_WIDTH = 2 };

/* to += blocks from + diagonal from, where each site has `hops` blocks and as many neighbours. */
INLINE void add_hops(const int colours, int sites, int hops, const int32_t *neighbours,
                     const double *blocks, double diagonal, const Lanes *from, Lanes *to) {
    const int height = colours * SLICE_WIDTH;
    for (int site = 0; site < sites; site++) {
        Lanes sum[3 * SLICE_WIDTH];
        for (int i = 0; i < height; i++) {
            sum[i].re = to[site * height + i].re + diagonal * from[site * height + i].re;
            sum[i].im = to[site * height + i].im + diagonal * from[site * height + i].im;
        }
        for (int hop = 0; hop < hops; hop++, blocks += 2 * colours * colours) {
            const Lanes *x = from + *neighbours++ * height;
#pragma GCC unroll 1
            for (int b = 0; b < colours; b++)
#pragma GCC unroll 3
                for (int a = 0; a < colours; a++) {
                    const double *entry = blocks + 2 * (a * colours + b);
                    for (int v = 0; v < SLICE_WIDTH; v++)
                        sum[a * SLICE_WIDTH + v] = add_multiple(
                            sum[a * SLICE_WIDTH + v], entry[0], entry[1], x[b * SLICE_WIDTH + v]);
                }
        }
        for (int i = 0; i < height; i++) to[site * height + i] = sum[i];
    }
}

/* Multiplies each site by its matrix. */
INLINE void rotate_sites(const int colours, int sites, const double *matrices, Lanes *slice) {
    for (int site = 0; site < sites; site++, slice += colours * SLICE_WIDTH) {
        Lanes sum[3 * SLICE_WIDTH] = {};
        for (int a = 0; a < colours; a++)
            for (int b = 0; b < colours; b++, matrices += 2)
                for (int v = 0; v < SLICE_WIDTH; v++)
                    sum[a * SLICE_WIDTH + v] = add_multiple(sum[a * SLICE_WIDTH + v], matrices[0],
                                                            matrices[1], slice[b * SLICE_WIDTH + v]);
        for (int i = 0; i < colours * SLICE_WIDTH; i++) slice[i] = sum[i];
    }
}

/* Takes the columns of psi(0) and psi(-1) through `periods` times the even number of
 * `slices`, in place. `history`, unless NULL, gets the slices 0 ... slices of the last period as
 * [slice][half of the sites][column][row]. There are 1 or 3 colours. `work` holds a panel. */
void dos_recurrence(int colours, int sites, int hops, int slices, const int32_t *neighbours,
                    const double *blocks, const double *closing, double mass, int periods,
                    int columns, double complex *present, double complex *previous,
                    double complex *history, Lanes *work) {
    const int rows = colours * sites, half = rows / 2, lanes = SLICE_WIDTH * DOUBLE_LANES;
    Lanes *slice[2] = {work, work + rows * SLICE_WIDTH};
    for (int first = 0; first < columns; first += lanes) {
        const int count = smaller(lanes, columns - first);
        double complex *start[2] = {present + (size_t)first * rows, previous + (size_t)first * rows};
        for (int t = 0; t < 2; t++) read_columns(slice[t], SLICE_WIDTH, rows, start[t], rows, count);
        for (int period = 0; period < periods; period++) {
            for (int t = 0; t <= slices; t++) {
                Lanes *now = slice[t % 2], *next = slice[1 - t % 2];
                for (int part = 0; history && part < 2; part++)
                    write_columns(now + part * half * SLICE_WIDTH, SLICE_WIDTH, half,
                                  history + ((size_t)(2 * t + part) * columns + first) * half, half,
                                  count);
                if (t == slices) break;
                const double *links = blocks + (size_t)2 * t * rows * hops * colours;
                if (colours == 3) add_hops(3, sites, hops, neighbours, links, -2 * mass, now, next);
                else add_hops(1, sites, hops, neighbours, links, -2 * mass, now, next);
            }
            for (int t = 0; t < 2; t++) {
                if (colours == 3) rotate_sites(3, sites, closing, slice[t]);
                else rotate_sites(1, sites, closing, slice[t]);
            }
        }
        for (int t = 0; t < 2; t++) write_columns(slice[t], SLICE_WIDTH, rows, start[t], rows, count);
    }
}
