/* A complete port of docs/reference/specification.md, speaking the protocol of
 * docs/reference/protocol.md.
 *
 *     cc -std=c99 -O2 examples/port.c -o port -lm      (add -DSINGLE for single precision)
 *     mlmc-verify port -- ./port
 */

/* ==== The request. There is no need to change this part. ==== */

#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define IS(word, text) (strcmp(word, text) == 0)

static struct {
    /* The numbers after the cutoff are u*; or u*, w* and L for hanna-unstable; or sigma and tau
     * for homogeneous; or z, sigma and tau for each row of a table. */
    char profile[32];
    double depth, cutoff, *numbers;
    int count;
    /* The settings. */
    char scheme[32];
    int coupled, steps, every, normals_given;
    double duration, adaptive_height;
    uint64_t seed;
    /* The processes. Each is 0 when it is off. A table may have a density for each row. */
    int carrying, density_count;
    double scale_height, *density, settling, deposition_velocity, deposition_height, half_life;
} request;

static double number(void);       /* the next of the request */
static double given_normal(void); /* the particle's next, if request.normals_given */
static void read_profile(void);
static void report(int path, double time, int is_last, double x, double u, double mass);

/* ==== The model. ==== */

#include <tgmath.h> /* exp, sqrt and the rest follow the type of their arguments */

#ifdef SINGLE
typedef float real;
#define PRECISION "single"
#else
typedef double real;
#define PRECISION "double"
#endif
#define R(constant) ((real)(constant)) /* a bare 0.5 would promote the sum to double */
#ifndef FEATURES
#define FEATURES "se gl baoab baoab-w pair adaptive random turbulence reflect smooth " \
    "neutral homogeneous hanna-neutral hanna-stable hanna-unstable table " \
    "density settling deposition decay"
#endif
enum { MAX_ROWS = 20000 };

/* ---- Profiles ---- */

typedef struct { real sigma, tau, dvar; } Air; /* dvar is d(sigma^2)/dz */
static const char *const profile = request.profile;
static real depth, cutoff, param[3];
static struct { real z, sigma, tau, tangent; } row[MAX_ROWS];
static int rows;

static real gap(int k) { return row[k + 1].z - row[k].z; }
static real slope(int k) { return (row[k + 1].sigma - row[k].sigma) / gap(k); }

static real tangent(int k) { /* PCHIP, so sigma never overshoots its rows */
    if (rows == 2) return slope(0);
    if (k > 0 && k < rows - 1) {
        real w1 = 2 * gap(k) + gap(k - 1), w2 = gap(k) + 2 * gap(k - 1);
        return slope(k - 1) * slope(k) <= 0 ? 0 : (w1 + w2) / (w1 / slope(k - 1) + w2 / slope(k));
    }
    int end = k == 0 ? 0 : k - 1, next = k == 0 ? 1 : k - 2;
    real g0 = gap(end), g1 = gap(next), m0 = slope(end), m1 = slope(next);
    real d = ((2 * g0 + g1) * m0 - g0 * m1) / (g0 + g1);
    return d * m0 <= 0 ? 0 : m0 * m1 < 0 && fabs(d) > 3 * fabs(m0) ? 3 * m0 : d;
}

static int row_below(real z) { /* the top row belongs to the last gap */
    int lo = 0, hi = rows - 1;
    while (hi - lo > 1) {
        int mid = (lo + hi) / 2;
        if (z < row[mid].z) hi = mid; else lo = mid;
    }
    return lo;
}

static Air table(real z) {
    if (z < row[0].z) return (Air){row[0].sigma, row[0].tau, 0};
    if (z > row[rows - 1].z) return (Air){row[rows - 1].sigma, row[rows - 1].tau, 0};
    int lo = row_below(z), hi = lo + 1;
    real t = (z - row[lo].z) / gap(lo), m = slope(lo), d0 = row[lo].tangent, d1 = row[hi].tangent;
    real b = 3 * m - 2 * d0 - d1, c = d0 + d1 - 2 * m;
    real sigma = row[lo].sigma + gap(lo) * t * (d0 + t * (b + t * c));
    real tau = (1 - t) * row[lo].tau + t * row[hi].tau;
    return (Air){sigma, tau, 2 * sigma * (d0 + t * (2 * b + 3 * t * c))};
}

static Air interior(real z) {
    real zeta = z / depth, ustar = param[0], sigma, tau, dsigma;
    if (IS(profile, "neutral")) {
        sigma = R(1.3) * ustar * pow(1 - zeta, R(0.75));
        return (Air){sigma, z / (2 * sigma), R(-1.5) * sigma * sigma / (depth - z)};
    }
    if (IS(profile, "homogeneous")) return (Air){param[0], param[1], 0};
    if (IS(profile, "table")) return table(z);
    if (IS(profile, "hanna-neutral")) {
        real core = R(1.3) * ustar * exp(R(-2e-4) * z / ustar);
        sigma = core + R(0.01);
        dsigma = R(-2e-4) / ustar * core;
        tau = z / (2 * sigma * (1 + R(1.5e-3) * z / ustar));
    } else if (IS(profile, "hanna-stable")) {
        sigma = R(1.3) * ustar * (1 - zeta) + R(0.01);
        dsigma = R(-1.3) * ustar / depth;
        tau = R(0.1) * depth * pow(zeta, R(0.8)) / sigma;
    } else { /* hanna-unstable */
        real w2 = R(1.2) * param[1] * param[1], u2 = ustar * ustar, L = param[2], c = cbrt(zeta);
        real core = sqrt(w2 * (1 - R(0.9) * zeta) * c * c + (R(1.8) - R(1.4) * zeta) * u2);
        real steep = 2 / (3 * (cutoff > 0 ? c : fmax(c, R(0.1))));
        sigma = core + R(0.01);
        dsigma = (w2 * (steep - R(1.5) * c * c) - R(1.4) * u2) / (2 * core * depth);
        if (z < -L) tau = R(0.1) * z / (sigma * (R(0.55) + R(0.38) * z / L));
        else if (zeta < R(0.1)) tau = R(0.59) * z / sigma;
        else tau = R(0.15) * depth * (1 - exp(-5 * zeta)) / sigma;
    }
    return (Air){sigma, fmax(tau, R(30)), 2 * sigma * dsigma};
}

static Air air(real z) {
    real clamped = fmin(fmax(z, cutoff), depth - cutoff);
    Air a = interior(clamped);
    if (clamped != z) a.dvar = 0; /* sigma is constant here, and the drift must agree */
    return a;
}

/* ---- Further processes. A port that declares none of them leaves all this out. ---- */

static real settling, decay, deposition, deposition_height; /* decay and deposition are rates */
static real scale_height, density[MAX_ROWS];
static int density_rows;

static real density_gradient(real z) { /* g = rho'/rho */
    if (!density_rows) return scale_height > 0 ? -1 / scale_height : 0;
    if (z < row[0].z || z > row[rows - 1].z) return 0;
    int k = row_below(z);
    return log(density[k + 1] / density[k]) / gap(k);
}

static real loss_rate(real z) { return decay + (z < deposition_height ? deposition : 0); }

/* ---- Schemes ---- */

typedef struct { real x, u, sign, mass; } Path;
static enum { SE, GL, BAOAB, BAOAB_W } scheme;

static void reflect(Path *p) {
    while (p->x < 0 || p->x > depth) { /* a long step can cross the layer many times */
        p->x = p->x < 0 ? -p->x : 2 * depth - p->x;
        p->u = -p->u;
        p->sign = -p->sign;
    }
}

static real accel(Air a, real u) { return (1 + u * u / (a.sigma * a.sigma)) * a.dvar / 2; }
static real renewed(real h, real tau) { return -expm1(-2 * h / tau); } /* exact for tiny h */
static real thinning(Air a, real z) { return density_gradient(z) * a.sigma * a.sigma; }

static void kick(Path *p, real h) {
    Air a = air(p->x);
    p->u += (accel(a, p->u) + thinning(a, p->x)) * h;
}

static void plain_move(Path *p, real h) {
    p->u -= settling; /* the particle's own velocity, which is what a wall reverses */
    p->x += p->u * h;
    reflect(p);
    p->u += settling;
}

static void scaled_kick(Path *p, real h) {
    Air a = air(p->x);
    real falling = (2 * p->u - settling) * settling / (a.sigma * a.sigma);
    p->u += ((1 + falling) * a.dvar / 2 + thinning(a, p->x)) * h;
}

static void scaled_move(Path *p, real h) {
    Air a = air(p->x);
    p->u = (p->u - settling) / a.sigma; /* w, until the last line */
    p->x += p->u * h * (a.sigma + a.dvar / 4 * p->u * h);
    reflect(p);
    p->u = settling + p->u * air(p->x).sigma;
}

static void dwell(Path *p, real h) { if (loss_rate(p->x) > 0) p->mass *= exp(-loss_rate(p->x) * h); }

/* A fine path is handed its normal folded, and a coarse path unfolded. Converting it here,
 * where it enters the velocity, picks up the right sign in every scheme. */
typedef struct { real value; enum { FOLDED, UNFOLDED } form; } Noise;

static real enter(const Path *p, Noise *n) {
    real xi = n->form == FOLDED ? n->value : p->sign * n->value;
    *n = (Noise){p->sign * xi, UNFOLDED};
    return xi;
}

static void relax(Path *p, real h, Noise *n) {
    Air a = air(p->x);
    dwell(p, h);
    p->u = exp(-h / a.tau) * p->u + a.sigma * sqrt(renewed(h, a.tau)) * enter(p, n);
}

static void euler(Path *p, real h, Noise *n) {
    Air a = air(p->x);
    dwell(p, h);
    p->u += (accel(a, p->u) + thinning(a, p->x) - p->u / a.tau) * h
            + a.sigma * sqrt(2 * h / a.tau) * enter(p, n);
}

/* Takes one step, and returns its unfolded noise for the coupling. */
static real step(Path *p, real h, Noise n) {
    switch (scheme) {
    case SE: euler(p, h, &n); plain_move(p, h); break;
    case GL: relax(p, h, &n); kick(p, h); plain_move(p, h); break;
    case BAOAB:
        kick(p, h / 2); plain_move(p, h / 2); relax(p, h, &n); plain_move(p, h / 2); kick(p, h / 2);
        break;
    case BAOAB_W:
        scaled_kick(p, h / 2); scaled_move(p, h / 2); relax(p, h, &n);
        scaled_move(p, h / 2); scaled_kick(p, h / 2);
    }
    return n.value;
}

/* ---- Random numbers ---- */

static uint64_t state;

static real uniform(void) { /* the top bits of a 64-bit LCG; never 0, so its log is finite */
    state = state * 6364136223846793005u + 1442695040888963407u;
    return (real)((state >> 11) + 1) * R(0x1p-53);
}

static real normal(void) {
    if (request.normals_given) return given_normal();
    real radius = sqrt(-2 * log(uniform())); /* Box-Muller */
    return radius * cos(R(6.283185307179586) * uniform());
}

/* ---- Paths and pairs ---- */

static int coupled, steps;
static real duration, z_ref;

static void show(int which, real time, int last, Path p) {
    report(which, time, last, p.x, p.u, p.mass);
}

static void uniform_steps(Path fine) {
    Path coarse = fine;
    real h = duration / steps;
    for (int i = 1; i <= steps; i++) {
        /* Before both steps: a weight that depends on xi1 makes the coarse noise non-normal. */
        real w = coupled && scheme != SE ? exp(-h / air(fine.x).tau) : 1;
        real xi1 = step(&fine, h, (Noise){normal(), FOLDED});
        show(0, i * h, i == steps, fine);
        if (!coupled) continue;
        i++;
        real xi2 = step(&fine, h, (Noise){normal(), FOLDED});
        show(0, i * h, i == steps, fine);
        step(&coarse, 2 * h, (Noise){(w * xi1 + xi2) / sqrt(w * w + 1), UNFOLDED});
        show(1, i * h, i == steps, coarse);
    }
}

typedef struct { real start, end, tau, sum; } Span; /* the adaptive step a path is inside */

static Span plan(Path p, real now, real h) {
    real tau = air(p.x).tau, k = h * fmin(R(1), tau / air(z_ref).tau);
    return (Span){now, now + R(1.001) * k > duration ? duration : now + k, tau, 0};
}

/* A single path is a pair without its coarse half: each sum then holds just one normal. */
static void adaptive_steps(Path start) {
    real h = duration / steps, now = 0;
    Path path[2] = {start, start};
    Span span[2] = {plan(start, 0, h), plan(start, 0, 2 * h)};
    while (now < duration) {
        real shorter = fmin(span[0].end - span[0].start, span[1].end - span[1].start);
        if (coupled && fabs(span[0].end - span[1].end) <= R(0.001) * shorter)
            span[1].end = span[0].end;
        real next = fmin(span[0].end, span[coupled].end), dt = next - now;
        real xi = path[0].sign * normal();
        now = next;
        for (int i = 0; i <= coupled; i++) {
            Span *s = &span[i];
            if (scheme == SE) s->sum += sqrt(dt) * xi;
            else s->sum = exp(-dt / s->tau) * s->sum + sqrt(renewed(dt, s->tau)) * xi;
            if (s->end > now) continue;
            real k = s->end - s->start, variance = scheme == SE ? k : renewed(k, s->tau);
            step(&path[i], k, (Noise){s->sum / sqrt(variance), UNFOLDED});
            show(i, now, now == duration, path[i]);
            *s = plan(path[i], now, (i + 1) * h);
        }
    }
}

/* ---- Smoothing ---- */

static real smooth(int r, real s) {
    static const real odd[5][5] = { /* the coefficients of s, s^3, ... */
        {-1}, {-9, 5}, {-225, 350, -189}, {-1225, 3675, -4851, 2145},
        {-99225, 485100, -1135134, 1158300, -425425}};
    static const real divisor[5] = {2, 8, 128, 512, 32768};
    if (fabs(s) >= 1) return s < 0;
    real sum = 0;
    for (int j = r / 2; j >= 0; j--) sum = sum * s * s + odd[r / 2][j];
    return R(0.5) + s * sum / divisor[r / 2];
}

/* ---- What the protocol loop calls ---- */

static void take_profile(void) {
    const double *given = request.numbers;
    depth = request.depth;
    cutoff = request.cutoff;
    if (!IS(profile, "table")) {
        for (int k = 0; k < request.count && k < 3; k++) param[k] = given[k];
        return;
    }
    rows = request.count / 3;
    if (rows > MAX_ROWS) { fputs("port: expected at most 20,000 rows\n", stderr); exit(1); }
    for (int k = 0; k < rows; k++) {
        row[k].z = given[3 * k]; row[k].sigma = given[3 * k + 1]; row[k].tau = given[3 * k + 2];
    }
    for (int k = 0; k < rows; k++) row[k].tangent = tangent(k);
}

static void take_processes(void) {
    settling = request.settling;
    decay = request.half_life ? log(R(2)) / R(request.half_life) : 0;
    deposition_height = request.deposition_height;
    deposition = deposition_height ? R(request.deposition_velocity) / deposition_height : 0;
    scale_height = request.scale_height;
    density_rows = request.density_count;
    for (int k = 0; k < density_rows; k++) density[k] = request.density[k];
}

static void prepare(void) {
    const char *name = request.scheme;
    take_profile();
    take_processes();
    scheme = IS(name, "se") ? SE : IS(name, "gl") ? GL : IS(name, "baoab") ? BAOAB : BAOAB_W;
    coupled = request.coupled; steps = request.steps;
    duration = request.duration; z_ref = request.adaptive_height;
    state = request.seed;
}

static void move(double x, double u) {
    Path start = {x, u, 1, 1};
    if (z_ref > 0) adaptive_steps(start); else uniform_steps(start);
}

static void print3(double a, double b, double c) { printf("%.17g %.17g %.17g\n", a, b, c); }

static int answer(const char *word, int n) {
    if (IS(word, "turbulence")) {
        read_profile();
        take_profile();
        while (n--) { Air a = air(number()); print3(a.sigma, a.tau, a.dvar); }
    } else if (IS(word, "reflect")) {
        depth = number();
        while (n--) {
            real x = number(), u = number();
            Path p = {x, u, 1, 1};
            reflect(&p);
            print3(p.x, p.u, p.sign);
        }
    } else if (IS(word, "smooth")) {
        int r = (int)number();
        if (r < 0 || r > 8) return 0;
        while (n--) printf("%.17g\n", (double)smooth(r, number()));
    } else {
        return 0;
    }
    return 1;
}

/* ==== The protocol loop. There is no need to change this part. ==== */

static int normals_left; /* in the row that is being read */

static void require(int ok, const char *what) {
    if (!ok) { fprintf(stderr, "port: expected %s\n", what); exit(1); }
}

static void read_word(char *text) { require(scanf("%31s", text) == 1, "a word"); }

static double number(void) {
    double value;
    require(scanf("%lf", &value) == 1, "a number");
    return value;
}

static void read_numbers(double **values, int count) {
    *values = realloc(*values, (count + 1) * sizeof **values);
    require(*values != NULL, "enough memory");
    for (int k = 0; k < count; k++) (*values)[k] = number();
}

static double given_normal(void) {
    require(normals_left-- > 0, "more normals");
    return number();
}

static void read_profile(void) {
    read_word(request.profile);
    request.count = (int)number() - 2;
    request.depth = number();
    request.cutoff = number();
    read_numbers(&request.numbers, request.count);
}

static void read_settings(void) {
    read_word(request.scheme);
    request.coupled = number() != 0;
    request.steps = (int)number();
    request.duration = number();
    request.adaptive_height = number();
    request.every = number() != 0;
    request.normals_given = (int)number();
    request.seed = (uint64_t)number();
}

static void read_processes(void) {
    request.scale_height = request.settling = request.half_life = 0;
    request.deposition_velocity = request.deposition_height = request.density_count = 0;
    for (int left = request.carrying ? (int)number() : 0; left > 0; left--) {
        char name[32];
        read_word(name);
        int count = (int)number();
        if (IS(name, "settling")) {
            request.settling = number();
        } else if (IS(name, "decay")) {
            request.half_life = number();
        } else if (IS(name, "deposition")) {
            request.deposition_velocity = number();
            request.deposition_height = number();
        } else if (count == 1) {
            request.scale_height = number();
        } else {
            read_numbers(&request.density, request.density_count = count);
        }
    }
}

static void report(int path, double time, int is_last, double x, double u, double mass) {
    int digits = IS(PRECISION, "single") ? 9 : 17;
    if (!request.every && !is_last) return;
    printf("%d %.*g %.*g %.*g", path, digits, time, digits, x, digits, u);
    if (request.carrying) printf(" %.*g", digits, mass);
    putchar('\n');
}

static void paths(int rows) {
    read_profile();
    read_settings();
    read_processes();
    prepare();
    while (rows--) {
        double x = number(), u = number();
        normals_left = request.normals_given;
        move(x, u);
        while (normals_left > 0) given_normal(); /* adaptive rows come with normals to spare */
    }
}

int main(void) {
    char word[32];
    int rows;
    while (scanf("%31s %d", word, &rows) == 2 && !IS(word, "quit")) {
        if (IS(word, "mlmc-port")) {
            printf("mlmc-port 1 %s %s\n", PRECISION, FEATURES);
        } else {
            request.carrying = IS(word, "carry");
            if (request.carrying || IS(word, "paths")) paths(rows);
            else require(answer(word, rows), "a known request");
            puts("end");
        }
        fflush(stdout); /* the checker waits for each reply before it asks again */
    }
    return 0;
}
