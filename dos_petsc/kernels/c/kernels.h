/* All kernels, for one vector width. Names that start with dos_ are called from library.py.
 *
 * Fields are stored in blocks: one vector holds the same real number of several sites, one in
 * each lane (see lattice/layout.py). Spinors cross the interface in the caller's plain order,
 * [column][site][colour], and are packed here. Nothing links PETSc or MPI: halos and global sums
 * go through the function pointers of the Grid.
 */
#include <complex.h>
#include <math.h>
#include <stddef.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#include "types.h"
#include "messages.h"

#define OWN(name) name
#define HOP_BLOCKS "su3_hop.h"
#define HOP_VECTORS(dim) (LINK * (dim))
#define LINK_FORCE "su3_force.h"
#define PAIRED_HOPS "su3_paired.h"
#include "staggered.h"

#include "gauge.h"
#include "rectangle.h"
#include "stout.h"
#include "wilson.h"
#include "colourless.h"
#include "calls.h"
#include "grand.h"
#include "grand_lines.h"
#include "panel.h"
#include "recurrence.h"
#include "elimination.h"
#include "roots.h"
#include "hermitian.h"
#include "random.h"
#include "peak.h"
