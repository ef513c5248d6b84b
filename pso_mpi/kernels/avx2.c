/* The loops for AVX2. */
#include "interface.h"

#ifdef __x86_64__
#include <immintrin.h>

#ifdef __clang__
#pragma clang attribute push(__attribute__((target("avx2"))), apply_to = function)
#else
#pragma GCC target("avx2")
#endif

#define LANES 4
#include "loops.h"

const Loops avx2_loops = LOOPS("avx2");

#ifdef __clang__
#pragma clang attribute pop
#endif
#endif
