/* phloop's law `$law` and its guard, for one rig. Written by `phloop embed`; the manual is docs/embed.md.
   It has no heap, no globals and no I/O. IT CANNOT STOP A PUMP IF YOUR PROGRAM HANGS. */
#ifndef PHLOOP_H
#define PHLOOP_H

#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

#define PHLOOP_BUILD "$build"
#define PHLOOP_PERIOD_S $period
#define PHLOOP_SETPOINT $setpoint
#define PHLOOP_BASE_MAX_ML_MIN $base_max
#define PHLOOP_ACID_MAX_ML_MIN $acid_max
#define PHLOOP_STATE_BYTES $state_bytes

/* The PHLOOP_BUILD of the library that is linked. If it is another, the figures above may be wrong. */
const char *phloop_build(void);

/* Bytes of state, which the caller provides, aligned as malloc does. Two tanks are two blocks of state. */
uint32_t phloop_size(void);
void phloop_init(void *state);

/* Once a period. NaN means: no reading; the setpoint stays; the last dose was given; no flow meter.
   Flows are in mL/min, base positive, and are means over a period. On the first step, `delivered` is the flow that
   the pump already has, from which control takes over. Returns the bits below. */
uint32_t phloop_step(void *state, double ph, double setpoint, double delivered, double feed,
                     int32_t interlock_open, double *dose);

/* Clears a fault. The reagent used stays counted. */
void phloop_reset(void *state);

/* The tank has been filled anew: the law and the guard measure it afresh. The reagent used and a fault stay. */
void phloop_new_batch(void *state);

/* The two parts that outlast a power cut. */
#define PHLOOP_COUNT 0   /* the reagent used, a latched fault, and what the guard has measured */
#define PHLOOP_LEARNED 1 /* what the law has learned */

/* Ask after each step. If it is not 0, store PHLOOP_COUNT before you set the pump. */
int32_t phloop_save_is_due(void *state);
uint32_t phloop_saved_size(int32_t part);
void phloop_save(void *state, int32_t part, void *block);

/* After phloop_init, and before the first step. Returns one of these three; a refused block changes nothing. */
int32_t phloop_restore(void *state, int32_t part, const void *block, uint32_t size);
#define PHLOOP_RESTORED 0
#define PHLOOP_DAMAGED 1     /* or it is not that part, or there was no phloop_init */
#define PHLOOP_OTHER_BUILD 2 /* it is of another rig file, or another version of phloop */

$bits

#define PHLOOP_BLOCKS $BLOCKS /* why a pump gives nothing, or less than the law wants */
#define PHLOOP_ALARMS $ALARMS /* someone should look, if it lasts */
#define PHLOOP_FAULTS $FAULTS /* no dose until phloop_reset */

/* For a log, from the lowest bit up. */
#define PHLOOP_BIT_NAMES { \
    $bit_names}

#ifdef __cplusplus
}
#endif
#endif
