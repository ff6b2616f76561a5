/* Random numbers that depend on a key and a site alone: Philox4x32-10 (Salmon et al., SC11). */

void dos_philox(const uint32_t key[2], uint32_t words[4]) {
    uint32_t k0 = key[0], k1 = key[1], a = words[0], b = words[1], c = words[2], d = words[3];
    for (int round = 0; round < 10; round++, k0 += 0x9E3779B9u, k1 += 0xBB67AE85u) {
        uint64_t first = 0xD2511F53ull * a, second = 0xCD9E8D57ull * c;
        a = (uint32_t)(second >> 32) ^ b ^ k0;
        b = (uint32_t)second;
        c = (uint32_t)(first >> 32) ^ d ^ k1;
        d = (uint32_t)first;
    }
    words[0] = a, words[1] = b, words[2] = c, words[3] = d;
}

static double open_interval(uint32_t high, uint32_t low) {
    return ((double)(int64_t)(((uint64_t)high << 32 | low) >> 12) + 0.5) * 0x1p-52;
}

/* `pairs` pairs of normal numbers for each site, from 96 bits of key. Pair n of a site goes to
 * out[site * site_stride + n / 3 * triple_stride + n % 3], counted in pairs: a row for each site,
 * or spinors by columns. */
void dos_normal(const unsigned char *key_bytes, int64_t count, const int64_t *sites, int pairs,
                int64_t site_stride, int64_t triple_stride, double deviation, double *out) {
    uint32_t key[3];
    memcpy(key, key_bytes, sizeof key);
    for (int64_t site = 0; site < count; site++) {
        for (int n = 0; n < pairs; n++) {
            uint32_t words[4] = {(uint32_t)sites[site], (uint32_t)(sites[site] >> 32), n, key[2]};
            dos_philox(key, words);
            double radius = deviation * sqrt(-2 * log(open_interval(words[0], words[1])));
            double angle = M_PI * (2 * open_interval(words[2], words[3]) - 1);
            double *pair = out + 2 * (site * site_stride + n / 3 * triple_stride + n % 3);
            pair[0] = radius * cos(angle);
            pair[1] = radius * sin(angle);
        }
    }
}
