/* The cheap built-in functions. functions.py defines them; these give the same bits. */

enum { SPHERE, ROSENBROCK, RASTRIGIN, ACKLEY, GRIEWANK, SCHWEFEL, LEVY, HIMMELBLAU, FUNCTIONS };

#define PI 3.141592653589793
#define EULER 2.718281828459045

LOOP double square(double t) { return t * t; }

LOOP double nearest(double t) {
    return fabs(t) < 0x1p51 ? (t + 0x1.8p52) - 0x1.8p52 : t;
}

LOOP double sin_pi(double t) {
    double whole = nearest(t), angle = PI * (t - whole), minus_square = -(angle * angle), series = 1.0;
#pragma GCC unroll 10
    for (int k = 20; k > 0; k -= 2) series = 1.0 + series * (minus_square * (1.0 / (k * (k + 1))));
    return nearest(0.5 * whole) == 0.5 * whole ? angle * series : -(angle * series);
}

LOOP double one_less_decay(double t) {
    double step = (t < 40.0 ? t : 40.0) * (-1.0 / 256), series = 1.0;
#pragma GCC unroll 11
    for (int k = 12; k > 1; k--) series = 1.0 + series * (step * (1.0 / k));
    double change = step * series;
#pragma GCC unroll 8
    for (int k = 0; k < 8; k++) change = change * (change + 2.0);
    return -change;
}

#define ROWS(rows) for (const double *x = points; x < points + (rows) * stride; x += stride)

LOOP void evaluate_tile(int function, const double *restrict points, ptrdiff_t dim, ptrdiff_t stride,
                        ptrdiff_t count, double *restrict sum) {
    double other[TILE], row = 0.0;
    const double *last = points + (dim - 1) * stride;
    EACH sum[i] = 0.0;
    switch (function) {
    case SPHERE:
        ROWS(dim) EACH sum[i] += square(x[i]);
        break;
    case ROSENBROCK:
        ROWS(dim - 1) EACH sum[i] += 100.0 * square(x[stride + i] - square(x[i])) + square(1.0 - x[i]);
        break;
    case RASTRIGIN:
        ROWS(dim) EACH sum[i] += square(x[i]) + 20.0 * square(sin_pi(x[i]));
        break;
    case ACKLEY:
        EACH other[i] = 0.0;
        ROWS(dim) EACH {
            sum[i] += square(x[i]);
            other[i] += square(sin_pi(x[i]));
        }
        EACH sum[i] = 20.0 * one_less_decay(0.2 * sqrt(sum[i] / dim))
                      + EULER * one_less_decay(2.0 * other[i] / dim);
        break;
    case GRIEWANK:
        EACH other[i] = 1.0;
        ROWS(dim) {
            double scale = 1.0 / (2.0 * PI * sqrt(++row));
            EACH {
                sum[i] += square(x[i]);
                other[i] *= 1.0 - 2.0 * square(sin_pi(x[i] * scale));
            }
        }
        EACH sum[i] = sum[i] / 4000.0 + (1.0 - other[i]);
        break;
    case SCHWEFEL:
        ROWS(dim) EACH sum[i] += 418.9828872724338 - x[i] * sin_pi(sqrt(fabs(x[i])) * (1.0 / PI));
        break;
    case LEVY:
        ROWS(dim - 1) EACH {
            double u = 0.25 * (x[i] - 1.0);
            sum[i] += square(u) * (1.0 + 10.0 * square(sin_pi(u + 1.0 / PI)));
        }
        EACH {
            double u = 0.25 * (last[i] - 1.0);
            sum[i] = sum[i] + square(sin_pi(0.25 * (points[i] - 1.0)))
                     + square(u) * (1.0 + square(sin_pi(2.0 * u)));
        }
        break;
    case HIMMELBLAU:
        EACH sum[i] = square(square(points[i]) + last[i] - 11.0) + square(points[i] + square(last[i]) - 7.0);
    }
}

LOOP void evaluate(int function, double sign, const double *x, ptrdiff_t dim, ptrdiff_t count,
                   double *values) {
    for (ptrdiff_t first = 0; first < count; first += TILE)
        evaluate_tile(function, x + first, dim, count, tile_size(count - first), values + first);
    if (sign < 0) EACH values[i] = -values[i];
}
