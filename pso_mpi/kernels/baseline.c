/* The loops for any processor: SSE2 on x86, and NEON on Arm. */
#ifdef __x86_64__
#include <immintrin.h>
#endif

#define LANES 2
#include "loops.h"

const Loops baseline_loops = LOOPS("baseline");
