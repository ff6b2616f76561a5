/* All kernels, for one vector width. Names that start with dos_ are called from library.py.
 *
 * Fields are stored in blocks: one vector holds the same real number of several sites, one in
 * each lane (see lattice/layout.py). Spinors cross the interface in the caller's plain order,
 * [column][site][colour], and are packed here. Nothing links PETSc or MPI: halos and global sums
 * go through the callbacks of the Grid.
 */
#include <complex.h>
#include <math.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

#include "types.h"

/* These are written once, for the types real and vec, and compiled in both precisions. */
#define real double
#define vec dvec
#define NAME(name) name##_double
#include "spinors.h"
#include "hop.h"
#include "cg.h"
#include "shifted_cg.h"
#undef real
#undef vec
#undef NAME

#define real float
#define vec fvec
#define NAME(name) name##_single
#include "spinors.h"
#include "hop.h"
#include "cg.h"
#include "shifted_cg.h"
#undef real
#undef vec
#undef NAME

#include "su3.h"
#include "gauge.h"
#include "rectangle.h"
#include "stout.h"
#include "dirac.h"
#include "split.h"
#include "solve.h"
#include "multishift.h"
#include "fermion_force.h"
#include "random.h"
#include "peak.h"
