/* Staggered fermions with one complex number at each site, as the four-fermi models have.
 *
 * Stencil.links is a table with, for each block, a complex factor for each of its 2 dim hops, which
 * holds the link and all signs, and then a real factor on the diagonal of D. Stencil.signs has
 * a vector for each hop of each block, and needs no index.
 */
#define SPINOR 2 /* hides the constant for three colours until the end of this file */
#define TABLE_VECTORS(dim) (4 * (dim) + 1)

#define OWN(name) name##_colourless
#define HOP_BLOCKS "colourless_hop.h"
#define HOP_VECTORS TABLE_VECTORS
#define LINK_FORCE "u1_force.h"
#include "staggered.h"

#include "u1.h"
#include "scalar.h"
#undef SPINOR
