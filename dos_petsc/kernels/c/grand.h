/* The molecular dynamics of the grand canonical method, for one walker on a whole lattice.
 * It does what methods/grand_canonical/dynamics.py does, and loop.py mirrors its structures.
 * Spinors are plain, and their lengths count doubles. */

/* One determinant: its operator's kernels, and its pseudofermions. */
typedef struct {
    const Dirac *dirac;
    __typeof__(dos_split) *split;
    __typeof__(dos_hop) *hop;
    __typeof__(dos_kick) *kick;
    __typeof__(dos_solve) *solve;
    int64_t length, whole;  /* of a column of phi, and of one on all sites */
    int32_t columns, power; /* of phi, and of chi */
    int32_t precision, limit;
    double rtol; /* these three are for the solves */
    double *chi, *parts, *halves, *left, *right;
} Quarks;

/* phi with its images under A and B, S and X. */
typedef struct {
    double *phi, *a, *b, action, x;
} Point;

typedef struct {
    const Quarks *quarks;
    int64_t determinants, length;
    const Call *drifts, *kicks; /* of the links */
    const Call *follow;         /* brings the operators up to date */
    dvec *force, *work;         /* `force` takes the kicks on the links that the quarks see */
    Point point;
    double *momentum;
    double centre, lam, width; /* the spring on X */
} Grand;

enum { COMPLETED, DIVERGED, UNSOLVED };

static double real_dot(int64_t length, const double *a, const double *b) {
    double re = 0, im = 0;
    for (int64_t i = 0; i < length; i += 2) re += a[i] * b[i], im += a[i + 1] * b[i + 1];
    return re + im;
}

/* Fills in all of a point from its phi, and leaves each determinant's `halves`. */
static void evaluate(const Grand *grand, Point *point) {
    int64_t start = 0;
    for (const Quarks *q = grand->quarks; q < grand->quarks + grand->determinants; q++) {
        int64_t size = q->columns * q->length;
        q->split(q->dirac, q->length == q->whole, q->columns, point->phi + start, q->parts,
                 q->halves, grand->work);
        memcpy(point->a + start, q->parts, size * sizeof(double));
        memcpy(point->b + start, q->parts + size, size * sizeof(double));
        start += size;
    }
    point->action = real_dot(grand->length, point->phi, point->a);
    point->x = real_dot(grand->length, point->phi, point->b);
}

void dos_grand_evaluate(Grand *grand) { evaluate(grand, &grand->point); }

/* The forces of phi and of chi on the links, as one sum Re left^dagger H right. */
static int kick_quarks(const Grand *grand, const Quarks *q, const double *phi, double lam,
                       double step) {
    int64_t odd = q->whole - q->length;
    double *left = q->left, *right = q->right, sign = odd ? -1 : 1, residual;
    for (int column = 0; column < q->columns; column++, left += q->whole, right += q->whole) {
        memcpy(left, phi + column * q->length, q->length * sizeof(double));
        memcpy(right, left, q->length * sizeof(double));
        memcpy(left + q->length, q->halves + (q->columns + column) * odd, odd * sizeof(double));
        memcpy(right + q->length, q->halves + column * odd, odd * sizeof(double));
        for (int64_t i = 0; i < q->whole; i += 2) { /* times sign (1 - i lam) */
            double re = left[i], im = left[i + 1];
            left[i] = sign * (re + lam * im);
            left[i + 1] = sign * (im - lam * re);
        }
    }
    q->solve(q->dirac, BOTH, q->precision, q->power, q->chi, right, q->rtol, q->limit, &residual,
             grand->work);
    if (!(residual <= q->rtol)) return UNSOLVED;
    q->hop(q->dirac, BOTH, 0, 0, q->dirac->mass, q->power, right, left, grand->work);
    for (int64_t i = 0; i < q->power * q->whole; i++) left[i] *= -2;
    q->kick(q->dirac, q->columns + q->power, q->left, q->right, step, grand->force, grand->work);
    return COMPLETED;
}

/* `steps` holds the sizes of `count` kicks and drifts in turn, from a kick to a kick. They are
 * `speed` times as long for phi. An S beyond `limit` has diverged. */
int dos_grand_trajectory(Grand *grand, int count, const double *steps, double speed, double limit) {
    Point *point = &grand->point;
    run_calls(grand->follow, 0, grand->work);
    evaluate(grand, point);
    for (int n = 0; n < count; n++) {
        double step = steps[n] * speed;
        if (n % 2) {
            run_calls(grand->drifts, steps[n], grand->work);
            run_calls(grand->follow, 0, grand->work);
            for (int64_t i = 0; i < grand->length; i++) point->phi[i] += step * grand->momentum[i];
            evaluate(grand, point);
            continue;
        }
        double lam = grand->lam - (point->x - grand->centre) / (grand->width * grand->width);
        for (int64_t i = 0; i < grand->length; i++)
            grand->momentum[i] += step * (lam * point->b[i] - point->a[i]);
        if (!(fabs(point->action) < limit)) return DIVERGED;
        const double *phi = point->phi;
        for (const Quarks *q = grand->quarks; q < grand->quarks + grand->determinants; q++) {
            if (kick_quarks(grand, q, phi, lam, steps[n])) return UNSOLVED;
            phi += q->columns * q->length;
        }
        run_calls(grand->kicks, steps[n], grand->work);
    }
    return COMPLETED;
}
