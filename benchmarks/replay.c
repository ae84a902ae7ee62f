/* Gives the library the file `calls`, and writes each step's dose, bits and cost to `results`, all as doubles.
   The cost is in nanoseconds. On QEMU's MPS2 board with -icount shift=0, an instruction takes one. */
#include <stdio.h>
#include <string.h>
#include <time.h>

#include "phloop.h"

enum { MOST_STEPS = 20000, PAINTED = 8192, PAINT = 0x5a };
static uint64_t state[PHLOOP_STATE_BYTES / 8];
static unsigned char block[2 * PHLOOP_STATE_BYTES];
static struct { double ph, setpoint, delivered, feed, interlock_open, reset, power_cut; } calls[MOST_STEPS];
static struct { double dose, bits, cost; } results[MOST_STEPS];

#ifdef __linux__
static uint32_t nanoseconds(void) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (uint32_t)now.tv_sec * 1000000000u + now.tv_nsec;
}
#else
#define CPACR (*(volatile uint32_t *)0xe000ed88)
#define TIMER ((volatile uint32_t *)0x40000000) /* it counts down at 25 MHz */
enum { CONTROL, VALUE, RELOAD };
void _start(void);

static void reset(void) {
    CPACR |= 0xf << 20; /* switches the FPU on */
    TIMER[RELOAD] = 0xffffffff;
    TIMER[CONTROL] = 1;
    _start();
}
__attribute__((section(".vectors"), used)) static void *const vectors[] = {(void *)0x20400000, reset};

static uint32_t nanoseconds(void) { return -40 * TIMER[VALUE]; }
#endif

static int cut_power(void) {
    unsigned char *learned = block + phloop_saved_size(PHLOOP_COUNT);
    phloop_save(state, PHLOOP_COUNT, block);
    phloop_save(state, PHLOOP_LEARNED, learned);
    phloop_init(state);
    return phloop_restore(state, PHLOOP_COUNT, block, phloop_saved_size(PHLOOP_COUNT)) ||
           phloop_restore(state, PHLOOP_LEARNED, learned, phloop_saved_size(PHLOOP_LEARNED));
}

/* Prints the bytes of stack that the steps took. */
int main(void) {
    FILE *in = fopen("calls", "rb"), *out = fopen("results", "wb");
    const size_t steps = fread(calls, sizeof *calls, MOST_STEPS, in);
    volatile unsigned char *const bottom = (unsigned char *)__builtin_frame_address(0) - PAINTED;
    enum { OWN_FRAME = 128 };
    int unused = 0;
    phloop_init(state);
    /* So that no timed step has to page in the code, or the place of its result. */
    memset(results, 0xff, sizeof results);
    for (size_t i = 0; i < steps; i++)
        phloop_step(state, calls[i].ph, calls[i].setpoint, calls[i].delivered, calls[i].feed, 0, &results[i].dose);
    phloop_init(state);
    for (int at = 0; at < PAINTED - OWN_FRAME; at++) bottom[at] = PAINT;
    for (size_t i = 0; i < steps; i++) {
        if (calls[i].power_cut && cut_power()) return 1;
        if (calls[i].reset) phloop_reset(state);
        const uint32_t began = nanoseconds();
        results[i].bits = phloop_step(state, calls[i].ph, calls[i].setpoint, calls[i].delivered, calls[i].feed,
                                      calls[i].interlock_open != 0.0, &results[i].dose);
        results[i].cost = nanoseconds() - began;
    }
    while (bottom[unused] == PAINT) unused++;
    printf("%d\n", PAINTED - unused);
    return fwrite(results, sizeof *results, steps, out) != steps || fclose(out);
}
