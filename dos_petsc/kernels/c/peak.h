/* The peak arithmetic rate and memory bandwidth of one core, for the benchmark. */

enum { PEAK_CHAINS = 12 }; /* enough independent sums to hide the latency of each */

/* Gives the flops done. The result goes to `sink`, so that the compiler cannot drop the work. */
double dos_peak_arithmetic(int64_t repeats, double *sink) {
    dvec sums[PEAK_CHAINS], factor = (dvec){0} + (0.5 + *sink), term = 1 - factor;
    for (int i = 0; i < PEAK_CHAINS; i++) sums[i] = factor * (double)(i + 3);
    for (int64_t n = 0; n < repeats; n++) {
#pragma GCC unroll 12
        for (int i = 0; i < PEAK_CHAINS; i++) sums[i] = sums[i] * factor + term;
    }
    for (int i = 0; i < PEAK_CHAINS; i++) *sink += lane_sum_double(sums[i]);
    return 2.0 * PEAK_CHAINS * DOUBLE_LANES * (double)repeats;
}

/* Reads the array `repeats` times, in eight streams as the hopping term does. Gives its sum. */
double dos_peak_read(const dvec *data, int64_t vectors, int repeats) {
    dvec sums[8] = {{0}};
    int64_t part = vectors / 8;
    for (int n = 0; n < repeats; n++) {
        for (int64_t i = 0; i < part; i++) {
#pragma GCC unroll 8
            for (int stream = 0; stream < 8; stream++) sums[stream] += data[stream * part + i];
        }
    }
    for (int stream = 1; stream < 8; stream++) sums[0] += sums[stream];
    return lane_sum_double(sums[0]);
}
