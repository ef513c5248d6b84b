/* The loops for AVX-512. */
#include "interface.h"

#ifdef __x86_64__
#include <immintrin.h>

#ifdef __clang__
#pragma clang attribute push(__attribute__((target("avx512f,avx512dq,avx512vl"))), apply_to = function)
#else
#pragma GCC target("avx512f,avx512dq,avx512vl")
#endif

#define LANES 8
#include "loops.h"

const Loops avx512_loops = LOOPS("avx512");

#ifdef __clang__
#pragma clang attribute pop
#endif
#endif
