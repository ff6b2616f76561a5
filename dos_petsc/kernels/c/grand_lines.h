/* The moves along lines of the grand canonical method, for one walker on a whole lattice.
 * methods/grand_canonical/lines.py and surface.py explain them, under the same names. */

enum { CANDIDATES = 12 };

typedef struct {
    double lower, upper, lam;
} Window;

/* The numbers that surface.py draws, in that order. They are normal unless said. */
typedef struct {
    double rescaling, exponential, centre, candidates[CANDIDATES], gumbel[CANDIDATES], off;
} Draws;

/* The fields grand->point + s v. */
typedef struct {
    const Point *start;
    Point v; /* its action and x are the coefficients of s^2 */
    double action_1, x_1;
} Line;

/* What the two calls below take and give. */
typedef struct {
    Line line;
    double *mask, *off;
    Window window;
    Draws draws;
    double x_step, ln_ratio;
    int32_t rescaled, walked;
} Surface;

static double walk(const Window *window, double x, double reach, double normal) {
    double width = window->upper - window->lower;
    double offset = fmod(x - window->lower + fmin(reach, width) * normal, 2 * width);
    return window->upper - fabs((offset < 0 ? offset + 2 * width : offset) - width);
}

/* out = factor (z + sign mask conj(z)), which projects on one real part of each component. */
static void project(int64_t length, const double *mask, double sign, double factor,
                    const double *z, double *out) {
    for (int64_t i = 0; i < length; i += 2) {
        out[i] = factor * (z[i] + sign * (mask[i] * z[i] + mask[i + 1] * z[i + 1]));
        out[i + 1] = factor * (z[i + 1] + sign * (mask[i + 1] * z[i] - mask[i] * z[i + 1]));
    }
}

static void draw_line(const Grand *grand, const double *mask, Line *line) {
    line->start = &grand->point;
    project(grand->length, mask, -1, 1, grand->point.phi, line->v.phi);
    evaluate(grand, &line->v);
    project(grand->length, mask, 1, 0.25, line->v.b, line->v.phi);
    evaluate(grand, &line->v);
    line->action_1 = 2 * real_dot(grand->length, line->v.phi, grand->point.a);
    line->x_1 = 2 * real_dot(grand->length, line->v.phi, grand->point.b);
}

static double line_action(const Line *line, double s) {
    return line->start->action + s * (line->action_1 + s * line->v.action);
}

static double line_x(const Line *line, double s) {
    return line->start->x + s * (line->x_1 + s * line->v.x);
}

static double x_rate(const Line *line, double s) { return line->x_1 + 2 * s * line->v.x; }

static double solve_for(const Line *line, double x) {
    double gap = x - line->start->x;
    return 2 * gap / (line->x_1 + sqrt(line->x_1 * line->x_1 + 4 * line->v.x * gap));
}

static double ln_weight(const Line *line, double s) {
    return -line_action(line, s) - log(x_rate(line, s));
}

static void line_phi(const Grand *grand, const Line *line, double s, double *phi) {
    for (int64_t i = 0; i < grand->length; i++) phi[i] = line->start->phi[i] + s * line->v.phi[i];
}

static int rescale(Grand *grand, const Window *window, const Draws *draws) {
    Point *point = &grand->point;
    double components = grand->length / 2.0;
    double reach = (window->lower + window->upper) / sqrt(components);
    double ratio = walk(window, point->x, reach, draws->rescaling) / point->x;
    double ln_ratio =
        (components - 1) * log(ratio) + (1 - ratio) * (point->action - window->lam * point->x);
    if (!(ln_ratio > -draws->exponential)) return 0;
    double factor = sqrt(ratio);
    for (int64_t i = 0; i < grand->length; i++)
        point->phi[i] *= factor, point->a[i] *= factor, point->b[i] *= factor;
    point->action *= ratio;
    point->x *= ratio;
    return 1;
}

static double walk_line(const Line *line, const Window *window, double step, const Draws *draws) {
    double start = line->start->x, centre = walk(window, start, step, draws->centre);
    double chosen = 0, best = ln_weight(line, 0) + window->lam * start + draws->gumbel[0];
    for (int n = 1; n < CANDIDATES; n++) {
        double x = walk(window, centre, step, draws->candidates[n]), s = solve_for(line, x);
        double score = ln_weight(line, s) + window->lam * x + draws->gumbel[n];
        if (score > best) best = score, chosen = s; /* never, if either is NaN */
    }
    return chosen;
}

/* Gives the mean. */
static double step_off(const Grand *grand, const Line *line, double on, double *deviation) {
    double rate = x_rate(line, on), stiff = rate / grand->width;
    double variance = 1 / (2 * line->v.action + stiff * stiff);
    *deviation = sqrt(variance);
    return (grand->lam * rate - (line->action_1 + 2 * on * line->v.action)) * variance;
}

static double ln_ratio(const Grand *grand, const Line *line, double on, double off) {
    double deviation, mean = step_off(grand, line, on, &deviation);
    double normal = (off - on - mean) / deviation, stretch = line_x(line, off) - grand->centre;
    double potential = stretch * (stretch / (2 * grand->width * grand->width) - grand->lam);
    double ln_step = -0.5 * normal * normal - log(deviation);
    return ln_weight(line, on) + ln_step + line_action(line, off) + potential;
}

/* Moves grand->point.phi within the window, centres the spring there, and steps to surface->off. */
void dos_grand_leave(Grand *grand, Surface *surface) {
    Line *line = &surface->line;
    evaluate(grand, &grand->point);
    surface->rescaled = rescale(grand, &surface->window, &surface->draws);
    draw_line(grand, surface->mask, line);
    double on = walk_line(line, &surface->window, surface->x_step, &surface->draws), deviation;
    surface->walked = on != 0;
    grand->centre = line_x(line, on);
    double off = on + step_off(grand, line, on, &deviation);
    off += deviation * surface->draws.off;
    surface->ln_ratio = ln_ratio(grand, line, on, off);
    line_phi(grand, line, isfinite(off) ? off : on, surface->off);
    line_phi(grand, line, on, grand->point.phi);
}

/* Brings grand->point.phi back to the X at which the spring is centred. */
void dos_grand_return(Grand *grand, Surface *surface) {
    Line *line = &surface->line;
    evaluate(grand, &grand->point);
    draw_line(grand, surface->mask, line);
    double back = solve_for(line, grand->centre);
    surface->ln_ratio = ln_ratio(grand, line, back, 0);
    line_phi(grand, line, back, grand->point.phi);
}
