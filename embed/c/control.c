/* Controls one tank, with the wires of io.c. It keeps the files `count` and `learned` in the working folder.
   SIGUSR1 clears a fault; SIGUSR2 says that the liquid is new; SIGTERM, SIGINT and SIGHUP stop it.
   `control off` only stops the pumps. */
#define _DEFAULT_SOURCE
#include <errno.h>
#include <fcntl.h>
#include <math.h>
#include <signal.h>
#include <stdio.h>
#include <string.h>
#include <sys/file.h>
#include <syslog.h>
#include <time.h>
#include <unistd.h>

#include "phloop.h"

double read_ph(void);
int set_pump(double ml_min);
int interlock_is_open(void);

#define LEARNED_EVERY_S 3600.0
#define LATE_PERIODS 1.5 /* a tick later than this after the last one has missed its turn */

static const char *const FILES[] = {[PHLOOP_COUNT] = "count", [PHLOOP_LEARNED] = "learned"};
static uint64_t state[PHLOOP_STATE_BYTES / sizeof(uint64_t)];
static unsigned char block[PHLOOP_STATE_BYTES];
static volatile sig_atomic_t must_stop, must_reset, is_refilled;
static int folder;

static void on_signal(int number) { *(number == SIGUSR1 ? &must_reset : number == SIGUSR2 ? &is_refilled : &must_stop) = 1; }

static int fail(const char *problem) {
    syslog(LOG_ERR, "%s", problem);
    return 1;
}

static double clock_s(void) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return now.tv_sec + 1e-9 * now.tv_nsec;
}

static void sleep_until(double seconds) {
    const struct timespec until = {(time_t)seconds, (long)(1e9 * (seconds - floor(seconds)))};
    while (clock_nanosleep(CLOCK_MONOTONIC, TIMER_ABSTIME, &until, NULL) == EINTR && !must_stop) continue;
}

/* A power cut leaves the old file or the new one, whole. */
static int save(int part) {
    const ssize_t size = phloop_saved_size(part);
    const int file = open("draft", O_WRONLY | O_CREAT | O_TRUNC, 0644);
    if (file < 0) return 0;
    phloop_save(state, part, block);
    const int is_written = write(file, block, size) == size && !fsync(file);
    return !close(file) && is_written && !rename("draft", FILES[part]) && !fsync(folder);
}

/* With no file, this is the first start. */
static int restore(int part) {
    const int file = open(FILES[part], O_RDONLY);
    if (file < 0) return errno == ENOENT;
    const ssize_t size = read(file, block, sizeof block);
    close(file);
    return size >= 0 && phloop_restore(state, part, block, size) == PHLOOP_RESTORED;
}

static void log_changes(uint32_t before, uint32_t bits, double ph) {
    static const char *const names[] = PHLOOP_BIT_NAMES;
    for (unsigned bit = 0; bit < sizeof names / sizeof *names; bit++)
        if ((before ^ bits) >> bit & 1)
            syslog(LOG_WARNING, "%s %s, at pH %.2f", names[bit], bits >> bit & 1 ? "began" : "ended", ph);
}

static int control(void) {
    double dose = 0.0, due = clock_s(), last = due, learned_at = due;
    for (uint32_t before = 0; !must_stop; sleep_until(due += PHLOOP_PERIOD_S)) {
        const double ph = read_ph(), now = clock_s(), periods = (now - last) / PHLOOP_PERIOD_S;
        if (must_reset) phloop_reset(state), must_reset = 0;
        if (is_refilled) phloop_new_batch(state), is_refilled = 0, learned_at = -INFINITY;
        /* The pump has run for as long as the tick really took. */
        const uint32_t bits = phloop_step(state, ph, NAN, dose * periods, NAN, interlock_is_open(), &dose);
        if (phloop_save_is_due(state) && !save(PHLOOP_COUNT)) return fail("stopped: the count cannot be saved");
        if (must_stop) break;
        if (set_pump(dose)) return fail("stopped: the pump cannot be set");
        log_changes(before, bits, ph);
        if (now - learned_at > LEARNED_EVERY_S) save(PHLOOP_LEARNED), learned_at = now;
        if (periods > LATE_PERIODS) due = now;
        before = bits, last = now;
    }
    return 0;
}

int main(int count, char **words) {
    const struct sigaction action = {.sa_handler = on_signal, .sa_flags = SA_RESTART};
    const int signals[] = {SIGTERM, SIGINT, SIGHUP, SIGUSR1, SIGUSR2};
    for (unsigned i = 0; i < sizeof signals / sizeof *signals; i++) sigaction(signals[i], &action, NULL);
    openlog("phloop", LOG_PERROR, LOG_DAEMON);
    if (count > 2 || (count == 2 && strcmp(words[1], "off"))) return fail("usage: control [off]");
    folder = open(".", O_RDONLY);
    if (flock(folder, LOCK_EX | LOCK_NB)) return fail("another controller is running in this folder");
    if (set_pump(0.0)) return fail("THE PUMPS MAY BE ON: they cannot be set");
    if (count == 2) return 0;

    if (strcmp(phloop_build(), PHLOOP_BUILD)) return fail("not started: compile it again for this libphloop.so");
    phloop_init(state);
    if (!restore(PHLOOP_COUNT))
        return fail("not started: the file `count` is damaged or of another build; check the tank, then delete it");
    if (!restore(PHLOOP_LEARNED)) syslog(LOG_WARNING, "the file `learned` does not fit; learning afresh");
    const int status = control();
    if (set_pump(0.0)) return fail("THE PUMPS MAY BE ON: they cannot be set");
    save(PHLOOP_LEARNED);
    return status;
}
