/* The Kaitala PIP by hand, with no logarithm in the loop: growth factors are multiplied, with mutants in the
   inner loop, and each product's binary exponent moves into an integer at every step. */
#include <math.h>
#include <stdint.h>
#include <string.h>

void pip(int n, int discard, int years, const double *restrict f0, double *restrict exponent) {
    double product[n];
    int64_t power[n];
    for (int i = 0; i < n; i++) {
        double X = 10.0;
        for (int j = 0; j < n; j++) product[j] = 1.0, power[j] = 0;
        for (int t = -discard; t < years; t++) {
            double YM = exp(5.2 - 0.07 * 0.5 * X);
            double q = 0.5 * exp(5.2 - 0.07 * 0.25 * X * (1 + (1 - f0[i]) * YM));
            X *= 0.25 * (YM * (f0[i] + (1 - f0[i]) * q) + q);
            if (t < 0) continue;
            for (int j = 0; j < n; j++) {
                double p = product[j] * 0.25 * (YM * (f0[j] + (1 - f0[j]) * q) + q);
                int64_t bits;
                memcpy(&bits, &p, 8);
                power[j] += (bits >> 52) - 1023;
                bits = (bits & 0xFFFFFFFFFFFFFLL) | 0x3FF0000000000000LL;
                memcpy(&product[j], &bits, 8);
            }
        }
        double own = log(product[i]) + M_LN2 * power[i];
        for (int j = 0; j < n; j++) exponent[i * n + j] = (log(product[j]) + M_LN2 * power[j] - own) / years;
    }
}
