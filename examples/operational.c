/* A port in the style of an operational dispersion model: single precision, Hanna's profiles with
 * floors, steps in U/sigma with sub-steps, and its own generator. docs/own-scheme.md explains it.
 *
 *     cc -O2 examples/operational.c -o operational -lm
 *     mlmc-verify port --flexpart --time-step 60 -- ./operational
 */
#include <math.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

/* ---- The model. This half stands for your code. ---- */

enum { SUB_STEPS = 4 };
static enum { NEUTRAL, STABLE, UNSTABLE } stability;
static float depth, cutoff, ustar, wstar, obukhov;
static uint64_t stream;

static float uniform(void) { /* the top 24 bits of SplitMix64, kept off zero */
    uint64_t bits = stream += 0x9e3779b97f4a7c15u;
    bits = (bits ^ bits >> 30) * 0xbf58476d1ce4e5b9u;
    bits = (bits ^ bits >> 27) * 0x94d049bb133111ebu;
    return (float)((bits >> 40) + 1) * 0x1p-24f;
}

static float normal(void) {
    float radius = sqrtf(-2 * logf(uniform()));
    return radius * cosf(6.2831853f * uniform());
}

typedef struct { float sigma, tau, slope; } Air; /* slope is d(sigma)/dz */

static Air hanna(float z) {
    float zeta = z / depth, core, slope, eddy;
    if (stability == NEUTRAL) {
        core = 1.3f * ustar * expf(-2e-4f * z / ustar);
        slope = -2e-4f / ustar * core;
        eddy = 0.5f * z / (1 + 1.5e-3f * z / ustar);
    } else if (stability == STABLE) {
        core = 1.3f * ustar * (1 - zeta);
        slope = -1.3f * ustar / depth;
        eddy = 0.1f * depth * powf(zeta, 0.8f);
    } else {
        float buoyant = 1.2f * wstar * wstar, shear = ustar * ustar, root = cbrtf(zeta);
        float steep = 2 / (3 * (cutoff > 0 ? root : fmaxf(root, 0.1f)));
        core = sqrtf(buoyant * (1 - 0.9f * zeta) * root * root + (1.8f - 1.4f * zeta) * shear);
        slope = (buoyant * (steep - 1.5f * root * root) - 1.4f * shear) / (2 * core * depth);
        if (z < -obukhov) eddy = 0.1f * z / (0.55f + 0.38f * z / obukhov);
        else eddy = zeta < 0.1f ? 0.59f * z : 0.15f * depth * (1 - expf(-5 * zeta));
    }
    float sigma = core + 0.01f;
    return (Air){sigma, fmaxf(eddy / sigma, 30), slope};
}

/* A code with no cutoff leaves this out, and is checked with --flexpart. */
static Air air(float z) {
    float held = fminf(fmaxf(z, cutoff), depth - cutoff);
    Air a = hanna(held);
    if (held != z) a.slope = 0;
    return a;
}

/* In w = U/sigma the drift is just d(sigma)/dz: the term in U^2 comes from the change of sigma. */
static void advance(float *z, float *w, float step) {
    float dt = step / SUB_STEPS;
    for (int i = 0; i < SUB_STEPS; i++) {
        Air a = air(*z);
        float kept = expf(-dt / a.tau);
        *w = kept * *w + sqrtf(1 - kept * kept) * normal() + a.tau * (1 - kept) * a.slope;
        *z += *w * a.sigma * dt;
        while (*z < 0 || *z > depth) {
            *z = *z < 0 ? -*z : 2 * depth - *z;
            *w = -*w;
        }
    }
}

/* ---- The wrapper. Copy this half. ---- */

static void fail(const char *what) { fprintf(stderr, "expected %s\n", what); exit(1); }
static void word(char *text) { if (scanf("%31s", text) != 1) fail("a word"); }
static double number(void) { double v; if (scanf("%lf", &v) != 1) fail("a number"); return v; }

static void read_profile(void) {
    char name[32];
    word(name);
    int count = (int)number();
    stability = count == 5 ? UNSTABLE : strcmp(name, "hanna-stable") == 0 ? STABLE : NEUTRAL;
    depth = number(); cutoff = number(); ustar = number();
    if (stability == UNSTABLE) { wstar = number(); obukhov = number(); }
}

static void turbulence(int rows) {
    read_profile();
    while (rows--) {
        Air a = air(number());
        printf("%.9g %.9g %.9g\n", a.sigma, a.tau, 2 * a.sigma * a.slope);
    }
}

static void paths(int rows) {
    char scheme[32];
    read_profile();
    word(scheme); number(); /* always "own", and never coupled */
    int steps = (int)number();
    float step = number() / steps;
    number(); /* no adaptive height */
    int every = number() != 0;
    number(); /* K is 0 */
    stream = (uint64_t)number(); /* seed once for each request */
    while (rows--) {
        float z = number(), w = number() / air(z).sigma; /* the protocol carries U, not w */
        for (int i = 1; i <= steps; i++) {
            advance(&z, &w, step);
            if (every || i == steps) printf("0 %.9g %.9g %.9g\n", i * step, z, w * air(z).sigma);
        }
    }
}

int main(void) {
    char request[32];
    int rows;
    while (scanf("%31s %d", request, &rows) == 2 && strcmp(request, "quit") != 0) {
        if (strcmp(request, "mlmc-port") == 0) {
            puts("mlmc-port 1 single own-random turbulence "
                 "hanna-neutral hanna-stable hanna-unstable");
        } else {
            if (strcmp(request, "turbulence") == 0) turbulence(rows); else paths(rows);
            puts("end");
        }
        fflush(stdout);
    }
    return 0;
}
