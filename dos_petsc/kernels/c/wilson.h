/* The kernels of Wilson quarks. They take the staggered `Dirac`, with the diagonal as its mass and
 * the antiperiodic boundary as its signs. */

/* Left alone, compilers try to hold a link and two spins in registers at once, and spill most of
 * them. These two cost no instruction. After FORGET, memory is read anew. PIN fixes the place at
 * which two vectors are computed. */
#define FORGET(pointer) __asm__ volatile("" : "+r"(pointer) : : "memory")
#if defined(__x86_64__)
#define PIN(a, b) __asm__ volatile("" : "+v"(a), "+v"(b))
#else
#define PIN(a, b) (void)0
#endif
/* Only the 32 registers of AVX-512 hold a link beside one spin and its product. */
enum { LINK_IN_REGISTERS = VECTOR_BYTES == 64 };

#define real double
#define vec dvec
#define NAME(name) name##_double
#include "wilson_hop.h"
#include "wilson_krylov.h"
#undef real
#undef vec
#undef NAME

#define real float
#define vec fvec
#define NAME(name) name##_single
#include "wilson_hop.h"
#include "wilson_krylov.h"
#undef real
#undef vec
#undef NAME

#include "wilson_dirac.h"
#include "wilson_solve.h"
