/* Fits y = a exp(-k t) cos(w t) to ten measurements. The objective is the sum of the squared errors.
 *
 *     cc -O2 -shared -fPIC decay.c -o libdecay.so -lm
 *     pso-mpi run libdecay.so:cost --bounds 0:5,0:2,0:6 --seed 1
 */
#include <math.h>

static const double MEASURED[10] = {2.000, 0.122, -1.467, -0.269, 1.054, 0.327, -0.741, -0.333, 0.508, 0.310};

double cost(int dim, const double *x, void *data) {
    const double a = x[0], k = x[1], w = x[2];
    double sum = 0.0;
    for (int n = 0; n < 10; n++) {
        const double t = 0.5 * n, error = a * exp(-k * t) * cos(w * t) - MEASURED[n];
        sum += error * error;
    }
    return sum;
}
