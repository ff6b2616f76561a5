/* The kernels on AVX-512 vectors. */
#define VECTOR_BYTES 64
#include "kernels.h"
