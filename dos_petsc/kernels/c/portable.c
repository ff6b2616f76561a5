/* The kernels on 16-byte vectors, which every processor has: SSE2 on x86, NEON on ARM. */
#define VECTOR_BYTES 16
#include "kernels.h"

/* The widest vectors that this processor runs. It lives here, since this build always loads. */
int dos_processor_vector_bytes(void) {
#if defined(__x86_64__)
    __builtin_cpu_init();
    if (!__builtin_cpu_supports("avx2") || !__builtin_cpu_supports("fma")) return 16;
    if (__builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq") &&
        __builtin_cpu_supports("avx512vl"))
        return 64;
    return 32;
#else
    return 16;
#endif
}
