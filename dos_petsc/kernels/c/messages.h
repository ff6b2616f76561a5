/* Halos and global sums by MPI, whose functions and handles lattice/direct_halo.py hands over. */

/* A rank with which this one exchanges cells. Its mailboxes are NULL unless they share memory. */
typedef struct {
    int32_t rank, sends[2], receives[2]; /* the cells of each parity */
    char *outbox, *inbox;
    intptr_t send_request, receive_request;
    const char *arrival; /* where the face that is under way will be */
} Peer;

typedef void (*Function)(void);

typedef struct {
    Function irecv, isend, wait, allreduce;
    intptr_t comm, type_double, op_sum;
    int32_t pointers; /* whether a handle is a pointer, as in Open MPI, or an int, as in MPICH */
    int32_t error;    /* MPI's first error code, or NO_MEMORY. Nothing is sent after it. */
    int32_t peer_count, slot_bytes, turn;
    Peer *peers;
    const int32_t *sent[2], *received[2]; /* each parity's cells, one peer after another */
    char *buffer;
    size_t capacity;
} Messages;

enum { NO_MEMORY = -1, HALO_TAG = 0, STATUS_WORDS = 16 /* more than any MPI_Status takes */ };

/* Those of the lattice on which a kernel is about to run. */
static _Thread_local Messages *messages;

void dos_use_messages(Messages *chosen) { messages = chosen; }

void dos_free_messages(Messages *m) {
    free(m->buffer);
    m->buffer = NULL, m->capacity = 0;
}

#define POST(Handle)                                                                 \
    ((int (*)(void *, int, Handle, int, int, Handle, void *))call)(                  \
        data, (int)(bytes / sizeof(double)), (Handle)m->type_double, rank, HALO_TAG, \
        (Handle)m->comm, request)

/* MPI_Irecv or MPI_Isend. */
static void post(Messages *m, Function call, char *data, size_t bytes, int rank, void *request) {
    if (!m->error) m->error = m->pointers ? POST(void *) : POST(int);
}

static void wait_for(Messages *m, void *request) {
    int64_t status[STATUS_WORDS];
    if (!m->error) m->error = ((int (*)(void *, void *))m->wait)(request, status);
}

static void reserve_buffer(Messages *m, size_t bytes) {
    if (bytes <= m->capacity) return;
    dos_free_messages(m);
    m->buffer = malloc(bytes);
    if (m->buffer) m->capacity = bytes;
    else m->error = NO_MEMORY;
}

/* The slot that takes a face, or NULL if MPI must carry it. An empty message says that it is full.
 * Two slots are enough: a peer has read one exchange before it sends its message for the next. */
static char *slot(const Messages *m, char *mailbox, size_t bytes) {
    return mailbox && bytes <= (size_t)m->slot_bytes ? mailbox + m->turn * m->slot_bytes : NULL;
}

/* MPI sees only the buffer, so that a message left under way by an error cannot reach a field. */
static void start_exchange(Messages *m, int parity, const char *field, size_t cell_bytes) {
    Peer *end = m->peers + m->peer_count;
    size_t cells = 0;
    for (Peer *peer = m->peers; peer < end; peer++)
        cells += peer->receives[parity] + peer->sends[parity];
    reserve_buffer(m, cells * cell_bytes);
    if (m->error) return;
    m->turn ^= 1;
    char *room = m->buffer;
    for (Peer *peer = m->peers; peer < end; peer++) {
        size_t bytes = peer->receives[parity] * cell_bytes;
        char *shared = slot(m, peer->inbox, bytes);
        peer->arrival = shared ? shared : room;
        post(m, m->irecv, room, shared ? 0 : bytes, peer->rank, &peer->receive_request);
        room += bytes;
    }
    const int32_t *cell = m->sent[parity];
    for (Peer *peer = m->peers; peer < end; peer++) {
        size_t bytes = peer->sends[parity] * cell_bytes;
        char *shared = slot(m, peer->outbox, bytes), *face = shared ? shared : room;
        for (size_t at = 0; at < bytes; at += cell_bytes)
            memcpy(face + at, field + *cell++ * cell_bytes, cell_bytes);
        __atomic_thread_fence(__ATOMIC_RELEASE);
        post(m, m->isend, room, shared ? 0 : bytes, peer->rank, &peer->send_request);
        room += bytes;
    }
}

static void finish_exchange(Messages *m, int parity, char *field, size_t cell_bytes) {
    Peer *end = m->peers + m->peer_count;
    const int32_t *cell = m->received[parity];
    for (Peer *peer = m->peers; peer < end; peer++) {
        wait_for(m, &peer->receive_request);
        if (m->error) return;
        __atomic_thread_fence(__ATOMIC_ACQUIRE);
        for (size_t at = 0; at < peer->receives[parity] * cell_bytes; at += cell_bytes)
            memcpy(field + *cell++ * cell_bytes, peer->arrival + at, cell_bytes);
    }
    for (Peer *peer = m->peers; peer < end; peer++) wait_for(m, &peer->send_request);
}

/* Grid.exchange, where a block is a whole cell. */
void dos_exchange_whole(int parity, void *field, int block_bytes, int finish) {
    Messages *m = messages;
    if (m->error) return;
    if (finish) finish_exchange(m, parity, field, block_bytes);
    else start_exchange(m, parity, field, block_bytes);
}

/* The same, where a block is half a cell. */
void dos_exchange_halves(int parity, void *field, int block_bytes, int finish) {
    dos_exchange_whole(parity, field, 2 * block_bytes, finish);
}

#define ALLREDUCE(Handle)                                                   \
    ((int (*)(void *, void *, int, Handle, Handle, Handle))m->allreduce)(   \
        own, values, count, (Handle)m->type_double, (Handle)m->op_sum, (Handle)m->comm)

/* Grid.sum. After an error it gives NaN, which ends any iteration. */
void dos_sum_over_ranks(double *values, int count) {
    Messages *m = messages;
    double own[count];
    memcpy(own, values, sizeof own);
    if (!m->error) m->error = m->pointers ? ALLREDUCE(void *) : ALLREDUCE(int);
    for (int i = 0; m->error && i < count; i++) values[i] = NAN;
}

void dos_fill_halo(const Grid *grid, void *field, int block_bytes) {
    FOR_PARITY(parity, BOTH) fill_halo(grid, parity, field, block_bytes);
}

#undef POST
#undef ALLREDUCE
