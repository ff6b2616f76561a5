/* Vectors, and the structures that library.py mirrors field by field. */

typedef double dvec __attribute__((vector_size(VECTOR_BYTES)));
typedef float fvec __attribute__((vector_size(VECTOR_BYTES)));
typedef int32_t ivec __attribute__((vector_size(VECTOR_BYTES)));

#define INLINE static inline __attribute__((always_inline))
#define LANES ((int)(VECTOR_BYTES / sizeof(real)))

enum { DOUBLE_LANES = VECTOR_BYTES / 8 };
enum { EVEN, ODD, BOTH };
enum { DOUBLE, MIXED, ROUGH }; /* the precisions of a solve */
/* One single-precision pass is trusted to shrink the true residual by about this much. */
static const double SINGLE_REACH = 1e-5;
/* Sizes in vectors, real and imaginary parts alternating. A link keeps its first two rows:
 * rebuilding the third is quicker than loading it, even from the second-level cache. */
enum { SPINOR = 6, ROW = 6, LINK = 12, MOMENTUM = 8 };

/* The block next to a block, and the shuffle (0: none) that brings its lanes into line. */
typedef struct {
    int32_t block, shuffle;
} Step;

/* This rank's blocks in one precision. A field holds its even blocks and then its odd ones; within
 * a parity come the interior blocks, those that need a halo, and then the halo. */
typedef struct {
    int32_t dim, lanes; /* lanes in use; the others hold zeros and unit links */
    int32_t sites[2], interior[2], own[2], first[2], blocks;
    const int32_t *position; /* [block][lane]: the site's place among those of its parity */
    const Step *neighbours;  /* [block][direction][forward, backward] */
    const Step *corners;     /* [block][mu][nu]: the block at +mu -nu */
    const ivec *shuffles;
    /* Both are NULL on a single rank. */
    void (*exchange)(int parity, void *field, int block_bytes, int finish);
    void (*sum)(double *values, int count);
} Grid;

/* The links as the hopping term sees them in one precision. */
typedef struct {
    const Grid *grid;
    void *links;               /* [block][direction][LINK] */
    const int32_t *sign_index; /* laid out as Grid.neighbours */
    const void *signs;         /* vectors of +-1/2: staggered phase, boundary and direction */
} Stencil;

typedef struct {
    Stencil precise, single; /* single.grid is NULL where the lattice cannot fill its vectors */
    double mass, mu_real, mu_imag;
} Dirac;

/* The factors on spatial hops, and on temporal hops forward and backward. */
typedef struct {
    double space;
    double complex time[2];
} Weights;

static Weights hop_weights(const Dirac *dirac, int adjoint, int derivative) {
    double complex up = cexp(dirac->mu_real + I * dirac->mu_imag), down = 1 / up;
    double space = derivative ? 0 : 1;
    if (derivative) down = -down;
    if (adjoint) return (Weights){-space, {-conj(down), -conj(up)}};
    return (Weights){space, {up, down}};
}

INLINE ivec shuffle_words(ivec words, ivec order) {
#if defined(__clang__)
    ivec result;
    for (int i = 0; i < VECTOR_BYTES / 4; i++) result[i] = words[order[i]];
    return result;
#else
    return __builtin_shuffle(words, order);
#endif
}

INLINE void prefetch(const void *start, int vectors) {
#pragma GCC unroll 12
    for (int byte = 0; byte < vectors * VECTOR_BYTES; byte += 64)
        __builtin_prefetch((const char *)start + byte);
}

static void global_sum(const Grid *grid, double *values, int count) {
    if (grid->sum) grid->sum(values, count);
}

static void fill_halo(const Grid *grid, int parity, void *field, int block_bytes) {
    if (!grid->exchange) return;
    grid->exchange(parity, field, block_bytes, 0);
    grid->exchange(parity, field, block_bytes, 1);
}

/* Loops over one parity, or both. */
#define FOR_PARITY(parity, which) \
    for (int parity = (which) == ODD; parity <= ((which) != EVEN); parity++)
#define FOR_OWN(block, grid, parity) \
    for (size_t block = (grid)->first[parity], block##_end = block + (grid)->own[parity]; \
         block < block##_end; block++)

int dos_vector_bytes(void) { return VECTOR_BYTES; }
