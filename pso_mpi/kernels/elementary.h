/* Sine, exponential and logarithm from +, -, * and /. elementary.py defines them; these give the same bits. */
#pragma once
#include "vectors.h"

static const double PI = 3.141592653589793, EULER = 2.718281828459045, LOG_2 = 0.6931471805599453;

INLINE Reals nearest(Reals t) { return where((Mask)(absolute(t) < 0x1p51), (t + 0x1.8p52) - 0x1.8p52, t); }

INLINE Reals sin_pi(Reals t) {
    Reals whole = nearest(t), angle = PI * (t - whole), minus_square = -(angle * angle), series = all(1.0);
#pragma GCC unroll 10
    for (int k = 20; k > 0; k -= 2) series = 1.0 + series * (minus_square * (1.0 / (k * (k + 1))));
    return where((Mask)(nearest(0.5 * whole) == 0.5 * whole), angle * series, -(angle * series));
}

INLINE Reals one_less_decay(Reals t) {
    Reals step = smaller(t, all(40.0)) * (-1.0 / 256), series = all(1.0);
#pragma GCC unroll 11
    for (int k = 12; k > 1; k--) series = 1.0 + series * (step * (1.0 / k));
    Reals change = step * series;
#pragma GCC unroll 8
    for (int k = 0; k < 8; k++) change = change * (change + 2.0);
    return -change;
}

INLINE Reals logarithm(Reals t) {
    Reals exponent = (Reals)((Words)t >> 52 | (Words)all(0x1p52)) - (0x1p52 + 1022);
    Reals mantissa = (Reals)((Words)t << 12 >> 12 | (Words)all(0.5));
    Reals s = (mantissa - 1.0) / (mantissa + 1.0), series = all(1.0 / 17);
#pragma GCC unroll 8
    for (int k = 15; k > 0; k -= 2) series = 1.0 / k + series * square(s);
    return exponent * LOG_2 + 2.0 * s * series;
}
