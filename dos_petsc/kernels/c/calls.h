/* Kernels with their arguments bound, so that a loop in C can serve any field and any action.
 * Each dos_call_NAME is what a Call of that name in calls.py runs. */

typedef struct Call {
    void (*function)(const struct Call *call, double step, dvec *work);
    void *at[4];
    double number;
} Call;

/* A list ends with a call that has no function. */
static void run_calls(const Call *call, double step, dvec *work) {
    for (; call->function; call++) call->function(call, step, work);
}

#define CALL(name, statement)                                         \
    void dos_call_##name(const Call *call, double step, dvec *work) { \
        void *const *at = call->at;                                   \
        (void)step, (void)work;                                       \
        statement;                                                    \
    }

/* Adds the force on smeared links to the momenta, and leaves it zero. */
static void hand_over(const Grid *grid, dvec *force, dvec *momenta) {
    for (size_t i = 0; i < (size_t)grid->blocks * grid->dim * MOMENTUM; i++) {
        momenta[i] += force[i];
        force[i] = (dvec){0};
    }
}

CALL(drift, dos_drift(at[0], at[1], at[2], step))
CALL(gauge_kick, dos_gauge_kick(at[0], at[1], at[2], call->number, step))
CALL(rectangle_kick, dos_rectangle_kick(at[0], at[1], at[2], call->number, step, work))
CALL(stout_smear, dos_stout_smear(at[0], at[1], call->number, at[2], at[3]))
CALL(stout_pull_back, dos_stout_pull_back(at[0], at[1], call->number, at[2], at[3], work))
CALL(hand_over, hand_over(at[0], at[1], at[2]))
CALL(u1_drift, dos_u1_drift(at[0], at[1], at[2], step / call->number))
CALL(u1_kick, dos_u1_kick(at[0], at[1], at[2], step / call->number))
CALL(u1_hops, dos_u1_hops(at[0], at[1]))
CALL(narrow_links, dos_narrow_links(at[0]))
CALL(narrow_links_colourless, dos_narrow_links_colourless(at[0]))
#undef CALL
