/* Carries numbers to and from the kernels, and blocks of state to and from the caller. It decides no dose. */
#include <stddef.h>

#include "phloop.h"
#include "rig.h"

#define COUNT_OF(array) (sizeof(array) / sizeof *(array))
#define ADDRESS(state, start) {.whole = (uintptr_t)((uint64_t *)(state) + (start))}

/* A kernel takes a row of words, leaves its results after its arguments, and returns 0 unless it failed. */
typedef union {
    double real;
    uint64_t whole;
} Word;
typedef int Kernel(Word *row);
Kernel phloop_kernel_sense, phloop_kernel_law, phloop_kernel_approve, phloop_kernel_reset;
Kernel phloop_kernel_tell_guard, phloop_kernel_tell_law;
Kernel phloop_kernel_note_save, phloop_kernel_is_save_due, phloop_kernel_resume, phloop_kernel_pause;
enum { NOW_WORDS = 6 };

/* A saved block is this, the part's words, and the CRC-32 of both. */
typedef struct {
    uint32_t version, part;
    uint64_t build;
} Label;
enum { SAVED_VERSION = 1, CRC_BYTES = 4 };

static int is_aligned(const void *state) { return state && (uintptr_t)state % sizeof(Word) == 0; }

static int is_ready(const void *state) { return is_aligned(state) && *(const uint64_t *)state == BUILD; }

static void make_new(uint64_t *state, uint32_t start, uint32_t end) {
    __builtin_memset(state + start, 0, (end - start) * sizeof *state);
    for (size_t i = 0; i < COUNT_OF(FIRST_PLACES); i++)
        if (start <= FIRST_PLACES[i] && FIRST_PLACES[i] < end) state[FIRST_PLACES[i]] = FIRST_WORDS[i];
}

const char *phloop_build(void) { return PHLOOP_BUILD; }

uint32_t phloop_size(void) { return WORDS * sizeof(Word); }

void phloop_init(void *state) {
    if (!is_aligned(state)) return;
    make_new(state, 0, WORDS);
    *(uint64_t *)state = BUILD;
}

/* A law that gives no number starts afresh. */
static double ask_law(void *state, const Word *now) {
    Word row[1 + NOW_WORDS + 1] = {ADDRESS(state, LAW)};
    __builtin_memcpy(row + 1, now, NOW_WORDS * sizeof *now);
    if (!phloop_kernel_law(row) && __builtin_isfinite(row[1 + NOW_WORDS].real)) return row[1 + NOW_WORDS].real;
    make_new(state, LAW, WORDS);
    return 0.0;
}

uint32_t phloop_step(void *state, double ph, double setpoint, double delivered, double feed,
                     int32_t interlock_open, double *dose) {
    if (dose) *dose = 0.0;
    if (!dose || !is_ready(state)) return PHLOOP_BAD_CALL;
    Word sense[7 + NOW_WORDS] = {
        ADDRESS(state, LOOP), ADDRESS(state, GUARD), {ph}, {setpoint}, {delivered}, {feed}, {interlock_open != 0}};
    if (phloop_kernel_sense(sense)) return PHLOOP_BAD_CALL;
    Word approve[5] = {ADDRESS(state, LOOP), ADDRESS(state, GUARD), {ask_law(state, sense + 7)}};
    if (phloop_kernel_approve(approve)) return PHLOOP_BAD_CALL;
    uint32_t bits = 0;
    for (size_t bit = 0; bit < COUNT_OF(FLAGS_OF_BITS); bit++)
        if (approve[3].whole & FLAGS_OF_BITS[bit]) bits |= (uint32_t)1 << bit;
    *dose = approve[4].real;
    return bits;
}

void phloop_reset(void *state) {
    if (is_ready(state)) phloop_kernel_reset((Word[]){ADDRESS(state, GUARD)});
}

void phloop_new_batch(void *state) {
    if (!is_ready(state)) return;
    phloop_kernel_tell_guard((Word[]){ADDRESS(state, LOOP), ADDRESS(state, SAVED), ADDRESS(state, GUARD)});
    Word row[2] = {ADDRESS(state, LAW)};
    if (phloop_kernel_tell_law(row) || !row[1].whole) make_new(state, LAW, WORDS);
}

static uint32_t crc32(const unsigned char *bytes, uint32_t size) {
    uint32_t crc = 0xffffffffu;
    while (size--) {
        crc ^= *bytes++;
        for (int bit = 0; bit < 8; bit++) crc = crc >> 1 ^ (0xedb88320u & -(crc & 1));
    }
    return ~crc;
}

static uint64_t *start_of(void *state, int32_t part) { return (uint64_t *)state + (part == PHLOOP_COUNT ? GUARD : LAW); }

static uint32_t bytes_of(int32_t part) { return (part == PHLOOP_COUNT ? LAW - GUARD : WORDS - LAW) * sizeof(Word); }

uint32_t phloop_saved_size(int32_t part) { return sizeof(Label) + bytes_of(part) + CRC_BYTES; }

int32_t phloop_save_is_due(void *state) {
    if (!is_ready(state)) return 0;
    Word row[3] = {ADDRESS(state, SAVED), ADDRESS(state, GUARD)};
    return phloop_kernel_is_save_due(row) || row[2].whole;
}

void phloop_save(void *state, int32_t part, void *block) {
    if (!block || !is_ready(state)) return;
    unsigned char *bytes = block;
    const Label label = {SAVED_VERSION, (uint32_t)part, BUILD};
    const uint32_t checked = sizeof label + bytes_of(part);
    __builtin_memcpy(bytes, &label, sizeof label);
    __builtin_memcpy(bytes + sizeof label, start_of(state, part), bytes_of(part));
    const uint32_t crc = crc32(bytes, checked);
    __builtin_memcpy(bytes + checked, &crc, CRC_BYTES);
    if (part == PHLOOP_COUNT) phloop_kernel_note_save((Word[]){ADDRESS(state, SAVED), ADDRESS(state, GUARD)});
}

static int32_t refusal(int32_t part, const unsigned char *bytes, uint32_t size) {
    Label label;
    uint32_t crc;
    if (!bytes || size < sizeof label + CRC_BYTES) return PHLOOP_DAMAGED;
    __builtin_memcpy(&label, bytes, sizeof label);
    __builtin_memcpy(&crc, bytes + size - CRC_BYTES, CRC_BYTES);
    if (crc != crc32(bytes, size - CRC_BYTES)) return PHLOOP_DAMAGED;
    if (label.version != SAVED_VERSION || label.build != BUILD) return PHLOOP_OTHER_BUILD;
    return label.part == (uint32_t)part && size == phloop_saved_size(part) ? PHLOOP_RESTORED : PHLOOP_DAMAGED;
}

int32_t phloop_restore(void *state, int32_t part, const void *block, uint32_t size) {
    const int32_t refused = is_ready(state) ? refusal(part, block, size) : PHLOOP_DAMAGED;
    if (refused) return refused;
    __builtin_memcpy(start_of(state, part), (const unsigned char *)block + sizeof(Label), bytes_of(part));
    if (part == PHLOOP_COUNT) {
        make_new(state, LOOP, GUARD);
        phloop_kernel_resume((Word[]){ADDRESS(state, LOOP), ADDRESS(state, GUARD)});
    } else { /* the law sits out a long pause, in which all that it dosed has arrived */
        Word pause[1 + NOW_WORDS] = {ADDRESS(state, LOOP)};
        phloop_kernel_pause(pause);
        for (int step = 0; step < PAUSE_STEPS; step++) ask_law(state, pause + 1);
    }
    return PHLOOP_RESTORED;
}
