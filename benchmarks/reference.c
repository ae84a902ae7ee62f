/* The four timed kernels in C, step for step. The structs have the layout of the kernels' records. */
#include <math.h>
#include <stdint.h>

enum { STRONG = 0, FIRST_WEAK = 2, TOTALS = 18, PROTONS = 6, STATES = 4, TERMS = 9 };
enum { WA4, WB4, WA1, WB2 };
static const double LN10 = 2.302585092994046;

static double larger(double a, double b) { return a > b ? a : b; }
static double clip(double x, double low, double high) { return x < low ? low : x > high ? high : x; }

/* kernels/chemistry.py */

typedef struct {
    double kw;
    int64_t count;
    double charge[TOTALS];
    int64_t protons[TOTALS];
    double ka[TOTALS][PROTONS];
} Chemistry;

static inline double mean_charge(const Chemistry *c, int i, double per_h, double *variance) {
    double form = 1, total = 1, first = 0, second = 0;
    for (int lost = 1; lost <= c->protons[i]; lost++) {
        form *= c->ka[i][lost - 1] * per_h;
        total += form;
        first += lost * form;
        second += lost * lost * form;
    }
    double share = 1 / total, mean = first * share;
    *variance = second * share - mean * mean;
    return c->charge[i] - mean;
}

static double solve_ph(const Chemistry *c, const double *liquid, double guess) {
    double low = -3, high = 18, ph = low < guess && guess < high ? guess : 7, last = high - low, earlier = last;
    for (int n = 0; n < 100; n++) {
        double per_h = exp(LN10 * ph), h = 1 / per_h, oh = c->kw * per_h, excess = liquid[STRONG], capacity = h + oh;
        for (int i = FIRST_WEAK; i < c->count; i++) {
            if (liquid[i] == 0) continue;
            double variance;
            excess += liquid[i] * mean_charge(c, i, per_h, &variance);
            capacity += liquid[i] * variance;
        }
        excess += h - oh;
        double step = excess / (LN10 * capacity);
        if (fabs(step) < 2e-6) return ph + step;
        if (excess > 0) low = ph; else high = ph;
        if (!(low < ph + step && ph + step < high && fabs(step) < 0.5 * earlier)) step = 0.5 * (low + high) - ph;
        earlier = last;
        last = fabs(step);
        ph += step;
    }
    return ph;
}

void solve_all(const Chemistry *c, const double (*liquids)[TOTALS], double *out, int64_t n) {
    double ph = 7;
    for (int k = 0; k < n; k++) out[k] = ph = solve_ph(c, liquids[k], ph);
}

/* kernels/kalman.py and kernels/invariants.py */

typedef struct {
    double x[STATES], p[STATES][STATES], f[STATES][STATES], drive[STATES], drift[STATES], h[STATES];
    double gain[STATES], vector[STATES], matrix[STATES][STATES];
} Kalman;

typedef struct {
    Chemistry chemistry;
    double buffer[TOTALS], buffer_charge;
    Kalman kalman;
    double tank[TOTALS], ph;
} Invariants;

typedef struct { double feed, buffer, total, charge, carried, ph; } Sample;

static void kalman_predict(Kalman *k) {
    for (int i = 0; i < STATES; i++) {
        double total = k->drive[i];
        for (int j = 0; j < STATES; j++) {
            double entry = 0;
            total += k->f[i][j] * k->x[j];
            for (int m = 0; m < STATES; m++) entry += k->f[i][m] * k->p[m][j];
            k->matrix[i][j] = entry;
        }
        k->vector[i] = total;
    }
    for (int i = 0; i < STATES; i++) {
        k->x[i] = k->vector[i];
        for (int j = 0; j <= i; j++) {
            double entry = 0;
            for (int m = 0; m < STATES; m++) entry += k->matrix[i][m] * k->f[j][m];
            k->p[i][j] = k->p[j][i] = entry;
        }
        k->p[i][i] += k->drift[i];
    }
}

static void kalman_update(Kalman *k, double innovation, double variance) {
    double total = variance, spread[STATES], left[STATES];
    for (int i = 0; i < STATES; i++) {
        spread[i] = 0;
        for (int j = 0; j < STATES; j++) spread[i] += k->p[i][j] * k->h[j];
        total += spread[i] * k->h[i];
    }
    double weight = 1 / total;
    for (int i = 0; i < STATES; i++) {
        k->gain[i] = weight * spread[i];
        k->x[i] += k->gain[i] * innovation;
    }
    for (int i = 0; i < STATES; i++) {
        double seen = 0;
        for (int j = 0; j < STATES; j++) {
            left[j] = k->p[i][j] - k->gain[i] * spread[j];
            seen += left[j] * k->h[j];
        }
        for (int j = 0; j <= i; j++) k->p[i][j] = k->p[j][i] = left[j] + (k->gain[i] * variance - seen) * k->gain[j];
    }
}

static void ekf_step(Invariants *m, const Sample *s, double variance) {
    Kalman *k = &m->kalman;
    k->f[WA4][WA4] = k->f[WB4][WB4] = 1 - s->total;
    k->f[WA1][WA1] = k->f[WB2][WB2] = 1;
    k->f[WA4][WA1] = s->feed;
    k->f[WA4][WB2] = -m->buffer_charge * s->buffer;
    k->f[WB4][WB2] = s->buffer;
    k->drive[WA4] = s->charge;
    k->drive[WB4] = s->carried;
    kalman_predict(k);

    double wb = larger(k->x[WB4], 0), by_wb = 0, spread = 0;
    m->tank[STRONG] = -k->x[WA4];
    for (int i = FIRST_WEAK; i < m->chemistry.count; i++) m->tank[i] = m->buffer[i] * wb;
    m->ph = solve_ph(&m->chemistry, m->tank, m->ph);
    double point = clip(m->ph, s->ph - 0.1, s->ph + 0.1), per_h = exp(LN10 * point);
    double h = 1 / per_h, oh = m->chemistry.kw * per_h;
    for (int i = FIRST_WEAK; i < m->chemistry.count; i++) {
        double each;
        by_wb -= m->buffer[i] * mean_charge(&m->chemistry, i, per_h, &each);
        spread += m->buffer[i] * each;
    }
    double balance = k->x[WA4] + oh - h + k->x[WB4] * by_wb, by_ph = LN10 * (h + oh + wb * spread);
    k->h[WA4] = -1 / by_ph;
    k->h[WB4] = -by_wb / by_ph;
    kalman_update(k, s->ph - point + balance / by_ph, variance);
}

void ekf_all(Invariants *m, const Sample *samples, double *out, int64_t n) {
    for (int k = 0; k < n; k++) {
        ekf_step(m, &samples[k], 1e-4);
        out[k] = m->kalman.x[WA1];
    }
}

/* kernels/rls.py */

typedef struct {
    int64_t terms;
    double forgetting, estimate[TERMS], p[TERMS][TERMS], ceiling[TERMS], regressor[TERMS], spread[TERMS], growth[TERMS];
} Rls;

static void rls_step(Rls *r, double target, double variance) {
    double explained = 0, growth = 1 / sqrt(r->forgetting);
    for (int i = 0; i < r->terms; i++) {
        double spread = 0;
        for (int j = 0; j < r->terms; j++) spread += r->p[i][j] * r->regressor[j];
        r->spread[i] = spread;
        r->growth[i] = r->p[i][i] < r->ceiling[i] ? growth : 1;
        explained += spread * r->regressor[i];
        target -= r->regressor[i] * r->estimate[i];
    }
    double weight = 1 / (explained + larger(r->forgetting * variance, 1e-8 * explained)), change = weight * target;
    for (int i = 0; i < r->terms; i++) {
        double spread = r->spread[i], grow = r->growth[i];
        r->estimate[i] += change * spread;
        for (int j = 0; j <= i; j++)
            r->p[i][j] = r->p[j][i] = (r->p[i][j] - weight * spread * r->spread[j]) * grow * r->growth[j];
    }
}

void rls_all(Rls *r, const double (*rows)[TERMS + 1], double *out, int64_t n) {
    for (int k = 0; k < n; k++) {
        for (int i = 0; i < TERMS; i++) r->regressor[i] = rows[k][i];
        rls_step(r, rows[k][TERMS], 1);
        out[k] = r->estimate[0];
    }
}

/* kernels/bounded.py */

typedef struct { double a, b, level, c, both, d, ions, most_feed, most_dose, most_disturbance; } Problem;
typedef struct { double feed, dose, disturbance, cost; } Solution;

static inline double ions_residual(const Problem *p, double feed, double dose, double disturbance) {
    return (p->c + p->both * disturbance) * feed + p->d * dose - p->ions;
}

static inline Solution costed(const Problem *p, double feed, double dose, double disturbance) {
    double level = p->a * feed + p->b * dose - p->level, ions = ions_residual(p, feed, dose, disturbance);
    return (Solution){feed, dose, disturbance, level * level + ions * ions};
}

static Solution solve_flows(const Problem *p, double disturbance) {
    double a = p->a, b = p->b, c = p->c + p->both * disturbance, d = p->d, determinant = a * d - b * c;
    if (determinant != 0) {
        double feed = (p->level * d - b * p->ions) / determinant, dose = (a * p->ions - c * p->level) / determinant;
        if (0 <= feed && feed <= p->most_feed && 0 <= dose && dose <= p->most_dose)
            return (Solution){feed, dose, disturbance, 0};
    }
    double cross = a * b + c * d, for_feed = a * p->level + c * p->ions, for_dose = b * p->level + d * p->ions;
    double per_feed = 1 / (a * a + c * c), per_dose = 1 / (b * b + d * d);
    Solution best = costed(p, 0, 0, disturbance);
    for (int edge = 0; edge < 2; edge++) {
        double feed = edge * p->most_feed, dose = edge * p->most_dose;
        Solution one = costed(p, feed, clip((for_dose - cross * feed) * per_dose, 0, p->most_dose), disturbance);
        Solution other = costed(p, clip((for_feed - cross * dose) * per_feed, 0, p->most_feed), dose, disturbance);
        if (one.cost < best.cost) best = one;
        if (other.cost < best.cost) best = other;
    }
    return best;
}

static inline Solution better(Solution best, Solution other, double tie) {
    int smaller = other.cost <= best.cost + tie && fabs(other.disturbance) < fabs(best.disturbance);
    return smaller || other.cost < best.cost - tie ? other : best;
}

static Solution solve_bounded(const Problem *p) {
    Solution best = solve_flows(p, 0);
    if (best.cost == 0) return best;
    double most = p->most_disturbance, tie = 1e-12 * (p->level * p->level + p->ions * p->ions);
    best = better(best, solve_flows(p, ions_residual(p, best.feed, best.dose, 0) > 0 ? -most : most), tie);
    for (int edge = 0; edge < 2; edge++) {
        double feed = clip((p->level - p->b * edge * p->most_dose) / p->a, 0, p->most_feed);
        double dose = clip((p->level - p->a * feed) / p->b, 0, p->most_dose);
        if (feed > 0) {
            double cancelling = -ions_residual(p, feed, dose, 0) / (p->both * feed);
            best = better(best, costed(p, feed, dose, clip(cancelling, -most, most)), tie);
        }
    }
    return best;
}

void bounded_all(const void *unused, const Problem *problems, double *out, int64_t n) {
    for (int k = 0; k < n; k++) out[k] = solve_bounded(&problems[k]).cost;
}
