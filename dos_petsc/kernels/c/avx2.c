/* The kernels on AVX2 vectors. */
#define VECTOR_BYTES 32
#include "kernels.h"
