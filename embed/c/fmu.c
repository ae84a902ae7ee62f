/* The library as an FMI 2.0 co-simulation unit. A step begins each period, whatever the importer's own step size. */
#include <math.h>
#include <stddef.h>
#include <string.h>

#include "phloop.h"

typedef enum { OK, WARNING, DISCARD, ERROR } Status;
enum { CO_SIMULATION = 1 };
enum { PH, SETPOINT, DELIVERED, FEED, USE_DELIVERED, INTERLOCK_OPEN, RESET, DOSE, BITS, VARIABLES };
#define SAME_TIME (1e-6 * PHLOOP_PERIOD_S)

typedef struct {
    void (*log)(void *environment, const char *name, Status status, const char *category, const char *message, ...);
    void *(*allocate)(size_t count, size_t size);
    void (*release)(void *memory);
    void (*step_finished)(void *environment, Status status);
    void *environment;
} Callbacks;

typedef struct {
    Callbacks importer;
    double values[VARIABLES], start, steps;
    int was_reset;
    uint64_t state[PHLOOP_STATE_BYTES / sizeof(uint64_t)];
    char name[];
} Unit;

static Status refuse(Unit *unit, const char *why) {
    if (unit->importer.log) unit->importer.log(unit->importer.environment, unit->name, ERROR, "logStatusError", why);
    return ERROR;
}

const char *fmi2GetTypesPlatform(void) { return "default"; }
const char *fmi2GetVersion(void) { return "2.0"; }

Status fmi2Reset(Unit *unit) {
    memset(unit->values, 0, sizeof unit->values);
    unit->values[SETPOINT] = PHLOOP_SETPOINT;
    unit->values[FEED] = -1.0;
    unit->start = unit->steps = unit->was_reset = 0;
    phloop_init(unit->state);
    return OK;
}

Unit *fmi2Instantiate(const char *name, int type, const char *guid, const char *resources, const Callbacks *importer,
                      int is_visible, int is_logging) {
    if (!name || !guid || !importer || !importer->allocate || !importer->release) return NULL;
    if (type != CO_SIMULATION || strcmp(guid, PHLOOP_BUILD)) return NULL;
    Unit *unit = importer->allocate(1, sizeof *unit + strlen(name) + 1);
    if (unit) {
        unit->importer = *importer;
        strcpy(unit->name, name);
        fmi2Reset(unit);
    }
    return unit;
}

void fmi2FreeInstance(Unit *unit) {
    if (unit) unit->importer.release(unit);
}

Status fmi2SetupExperiment(Unit *unit, int has_tolerance, double tolerance, double start, int has_stop, double stop) {
    unit->start = start;
    return OK;
}

Status fmi2DoStep(Unit *unit, double time, double seconds, int is_final) {
    double *values = unit->values, due = unit->start + unit->steps * PHLOOP_PERIOD_S;
    if (time + seconds > due + PHLOOP_PERIOD_S + SAME_TIME || seconds > PHLOOP_PERIOD_S + SAME_TIME)
        return refuse(unit, "the step size must not be longer than the rig file's control.period");
    if (values[RESET] && !unit->was_reset) phloop_reset(unit->state);
    unit->was_reset = values[RESET] != 0.0;
    if (time + seconds > due + SAME_TIME) {
        values[BITS] = phloop_step(unit->state, values[PH], values[SETPOINT],
                                   values[USE_DELIVERED] ? values[DELIVERED] : NAN, values[FEED],
                                   values[INTERLOCK_OPEN] != 0.0, &values[DOSE]);
        unit->steps++;
    }
    return OK;
}

#define ACCESS(Name, Type)                                                                    \
    Status fmi2Get##Name(Unit *unit, const unsigned *numbers, size_t count, Type *values) {       \
        for (size_t i = 0; i < count; i++) {                                                  \
            if (numbers[i] >= VARIABLES) return refuse(unit, "there is no such variable");    \
            values[i] = (Type)unit->values[numbers[i]];                                       \
        }                                                                                     \
        return OK;                                                                            \
    }                                                                                         \
    Status fmi2Set##Name(Unit *unit, const unsigned *numbers, size_t count, const Type *values) { \
        for (size_t i = 0; i < count; i++) {                                                  \
            if (numbers[i] >= VARIABLES) return refuse(unit, "there is no such variable");    \
            unit->values[numbers[i]] = values[i];                                             \
        }                                                                                     \
        return OK;                                                                            \
    }
ACCESS(Real, double)
ACCESS(Integer, int)
ACCESS(Boolean, int)

Status fmi2GetString(Unit *unit, const unsigned *numbers, size_t count, const char **values) {
    return count ? refuse(unit, "there is no such variable") : OK;
}

Status fmi2SetString(Unit *unit, const unsigned *numbers, size_t count, const char **values) {
    return fmi2GetString(unit, numbers, count, values);
}

/* The standard wants every function to exist, even those that the description does not offer. */
#define NOTHING_TO_DO(name) Status name(Unit *unit) { return OK; }
#define NO_STATUS(name) Status name(Unit *unit) { return DISCARD; }
#define NOT_OFFERED(name) Status name(Unit *unit) { return refuse(unit, #name " is not offered"); }
NOTHING_TO_DO(fmi2SetDebugLogging)
NOTHING_TO_DO(fmi2EnterInitializationMode)
NOTHING_TO_DO(fmi2ExitInitializationMode)
NOTHING_TO_DO(fmi2Terminate)
NO_STATUS(fmi2GetStatus)
NO_STATUS(fmi2GetRealStatus)
NO_STATUS(fmi2GetIntegerStatus)
NO_STATUS(fmi2GetBooleanStatus)
NO_STATUS(fmi2GetStringStatus)
NOT_OFFERED(fmi2GetFMUstate)
NOT_OFFERED(fmi2SetFMUstate)
NOT_OFFERED(fmi2FreeFMUstate)
NOT_OFFERED(fmi2SerializedFMUstateSize)
NOT_OFFERED(fmi2SerializeFMUstate)
NOT_OFFERED(fmi2DeSerializeFMUstate)
NOT_OFFERED(fmi2GetDirectionalDerivative)
NOT_OFFERED(fmi2SetRealInputDerivatives)
NOT_OFFERED(fmi2GetRealOutputDerivatives)
NOT_OFFERED(fmi2CancelStep)
