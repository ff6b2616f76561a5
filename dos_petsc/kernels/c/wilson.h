/* The kernels of Wilson quarks. They take the staggered `Dirac`, with the diagonal as its mass and
 * the antiperiodic boundary as its signs. */

/* Stops the compiler from holding more in registers than there is room for. */
#define KEEP_ORDER __asm__ volatile("" ::: "memory")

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
