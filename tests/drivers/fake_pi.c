/* Preloaded, this shows RPi.GPIO and lgpio a Pi whose device files are in the folder $FAKE_PI.
 *
 * revision   the device tree's board revision
 * gpiomem    the registers that RPi.GPIO maps
 * line-N     a line of /dev/gpiochip0, as in <linux/gpio.h>. Each level that is driven is appended as 0 or 1. Its lock
 *            is the kernel's claim: held by a stopped process, and freed by a dead one. The level outlasts it.
 * input-N    present while a switch holds the line low
 */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <linux/gpio.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/file.h>
#include <sys/syscall.h>
#include <unistd.h>

enum { LINES = 54, DESCRIPTORS = 1024 };
static struct { unsigned offset; __u64 flags; } claims[DESCRIPTORS];

static const char *in_folder(const char *name, int number) {
    static __thread char path[4096];
    snprintf(path, sizeof path, number < 0 ? "%s/%s" : "%s/%s-%d", getenv("FAKE_PI"), name, number);
    return path;
}

static const char *moved(const char *path) {
    if (!strcmp(path, "/proc/device-tree/system/linux,revision")) return in_folder("revision", -1);
    if (!strcmp(path, "/dev/gpiomem")) return in_folder("gpiomem", -1);
    if (!strcmp(path, "/dev/gpiochip0")) return in_folder("gpiochip0", -1);
    return path;
}

int open(const char *path, int flags, ...) {
    va_list rest;
    va_start(rest, flags);
    int mode = va_arg(rest, int);
    va_end(rest);
    return syscall(SYS_openat, AT_FDCWD, moved(path), flags, mode);
}
int open64(const char *, int, ...) __attribute__((alias("open")));

FILE *fopen(const char *path, const char *mode) {
    FILE *(*real)(const char *, const char *) = dlsym(RTLD_NEXT, "fopen");
    return real(moved(path), mode);
}
FILE *fopen64(const char *, const char *) __attribute__((alias("fopen")));

static int fail(int number) { return errno = number, -1; }
static int drive(int line, int high) { return write(line, high ? "1" : "0", 1) == 1 ? 0 : -1; }

static int claim(struct gpio_v2_line_request *request) {
    if (request->num_lines != 1 || request->offsets[0] >= LINES) return fail(EINVAL);
    int line = open(in_folder("line", request->offsets[0]), O_WRONLY | O_APPEND | O_CREAT | O_CLOEXEC, 0666), high = 0;
    if (flock(line, LOCK_EX | LOCK_NB)) return close(line), fail(EBUSY);
    claims[line].offset = request->offsets[0];
    claims[line].flags = request->config.flags;
    for (unsigned i = 0; i < request->config.num_attrs; i++) {
        struct gpio_v2_line_config_attribute *each = &request->config.attrs[i];
        if (each->attr.id == GPIO_V2_LINE_ATTR_ID_OUTPUT_VALUES) high = each->attr.values & each->mask & 1;
    }
    request->fd = line;
    return request->config.flags & GPIO_V2_LINE_FLAG_OUTPUT ? drive(line, high) : 0;
}

int ioctl(int descriptor, unsigned long request, ...) {
    va_list rest;
    va_start(rest, request);
    void *data = va_arg(rest, void *);
    va_end(rest);
    struct gpio_v2_line_values *values = data;
    switch ((unsigned)request) {
    case (unsigned)GPIO_GET_CHIPINFO_IOCTL:
        *(struct gpiochip_info *)data = (struct gpiochip_info){"gpiochip0", "pinctrl-rp1", LINES};
        return 0;
    case (unsigned)GPIO_V2_GET_LINEINFO_IOCTL:
        ((struct gpio_v2_line_info *)data)->flags = GPIO_V2_LINE_FLAG_INPUT;
        return 0;
    case (unsigned)GPIO_V2_GET_LINE_IOCTL:
        return claim(data);
    case (unsigned)GPIO_V2_LINE_SET_VALUES_IOCTL:
        return claims[descriptor].flags & GPIO_V2_LINE_FLAG_OUTPUT ? drive(descriptor, values->bits & 1) : fail(EPERM);
    case (unsigned)GPIO_V2_LINE_GET_VALUES_IOCTL:
        values->bits = claims[descriptor].flags & GPIO_V2_LINE_FLAG_BIAS_PULL_UP &&
                       access(in_folder("input", claims[descriptor].offset), F_OK);
        return 0;
    }
    return syscall(SYS_ioctl, descriptor, request, data);
}
