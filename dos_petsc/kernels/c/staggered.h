/* The staggered operator and its solvers. They are written once, and included for three colours
 * and for none. The file that includes them defines
 *
 *   OWN(name)         the name of its own copy of a function
 *   HOP_BLOCKS        the header with the hop onto a range of blocks
 *   HOP_VECTORS(dim)  the vectors in Stencil.links for each block
 *   LINK_FORCE        the header with kick_parity
 *   PAIRED_HOPS       if there is one, the header with H^dagger H in one pass
 */

/* These are written for the types real and vec, and compiled in both precisions. */
#define real double
#define vec dvec
#define NAME(name) OWN(name##_double)
#include "spinors.h"
#include "hop.h"
#include "normal.h"
#include "cg.h"
#include "shifted_cg.h"
#undef real
#undef vec
#undef NAME

#define real float
#define vec fvec
#define NAME(name) OWN(name##_single)
#include "spinors.h"
#include "hop.h"
#include "normal.h"
#include "cg.h"
#include "shifted_cg.h"
#undef real
#undef vec
#undef NAME

#include "dirac.h"
#include "split.h"
#include "solve.h"
#include "multishift.h"
#include LINK_FORCE
#include "fermion_force.h"

#undef OWN
#undef HOP_BLOCKS
#undef HOP_VECTORS
#undef LINK_FORCE
#undef PAIRED_HOPS
