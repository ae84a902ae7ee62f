/* Preloaded, it makes every sleep end at once, with the clock moved on: by $LATE_S more than was asked. */
#include <stdlib.h>
#include <time.h>

static struct timespec now = {1000, 0};

int clock_gettime(clockid_t clock, struct timespec *time) {
    *time = now;
    return 0;
}

int clock_nanosleep(clockid_t clock, int flags, const struct timespec *until, struct timespec *left) {
    if (until->tv_sec >= now.tv_sec) now = *until;
    now.tv_sec += getenv("LATE_S") ? atoi(getenv("LATE_S")) : 0;
    return 0;
}
