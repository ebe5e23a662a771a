/* A draining tank as an FMU, for co-simulation and model exchange. Compile with -DFMI=2 or -DFMI=3. */

#include <math.h>
#include <signal.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

enum { OK, WARNING, DISCARD, ERROR };
enum { TIME, AREA, DRAIN, NOISE, INFLOW, LEVEL, RATE, GAINS, SCALED = GAINS + 2, REALS = SCALED + 2 };
enum { SEED = 20, FAULT, STEPS, OPEN, LABEL };
enum { NONE = 1, CRASH, HANG, FAIL, STOP, FORGET };

typedef struct {
    double reals[REALS];
    uint64_t generator;
    int32_t seed, fault, steps, open, stopped;
    char label[20];
} Tank;

static void *create(void) {
    Tank *tank = calloc(1, sizeof(Tank));
    tank->reals[AREA] = 2;
    tank->reals[DRAIN] = 0.3;
    tank->reals[INFLOW] = 0.25;
    tank->reals[LEVEL] = tank->reals[GAINS] = 1;
    tank->reals[GAINS + 1] = 10;
    tank->open = true;
    tank->fault = NONE;
    strcpy(tank->label, "main");
    return tank;
}

static double rate(Tank *tank) {
    double *x = tank->reals;
    return (x[INFLOW] - tank->open * x[DRAIN] * sqrt(fmax(x[LEVEL], 0))) / x[AREA];
}

static double real(Tank *tank, unsigned reference) {
    if (reference >= SCALED) return tank->reals[LEVEL] * tank->reals[reference - 2];
    return reference == RATE ? rate(tank) : tank->reals[reference];
}

static int32_t *integer(Tank *tank, unsigned reference) {
    return reference == SEED ? &tank->seed : reference == FAULT ? &tank->fault : &tank->steps;
}

static int step(Tank *tank, double time, double size) {
    if (fabs(time - tank->reals[TIME]) > 1e-9) return ERROR;
    if (time >= 2 && tank->fault == CRASH) raise(SIGSEGV);
    if (time >= 2 && tank->fault == HANG) sleep(600);
    if (time >= 2 && tank->fault == FAIL) return ERROR;
    if (time >= 2 && tank->fault == STOP) return tank->stopped = DISCARD;
    if (tank->steps++ == 0) tank->generator = tank->seed;
    tank->generator = tank->generator * 6364136223846793005u + 1442695040888963407u;
    double uniform = (tank->generator >> 11) / 9007199254740992.0;
    tank->reals[LEVEL] += size * (rate(tank) + tank->reals[NOISE] * (uniform - 0.5));
    tank->reals[TIME] = time + size;
    return OK;
}

static int copy(void **to, const void *from) {
    *to = memcpy(malloc(sizeof(Tank)), from, sizeof(Tank));
    return OK;
}

static int serialise(const Tank *state, void *bytes) {
    Tank saved = *state;
    if (saved.fault == FORGET) saved.reals[LEVEL] = 1;
    memcpy(bytes, &saved, sizeof(Tank));
    return OK;
}

#if FMI == 2
#define NAME(name) fmi2##name
typedef int Boolean;
#else
#define NAME(name) fmi3##name
typedef bool Boolean;
#endif
#define TRIVIAL(name) int NAME(name)(void) { return OK; }
#define ABSENT(name) int NAME(name)(void) { return ERROR; }
#define EACH(name, Type, statement) \
    int NAME(name)(Tank *tank, const unsigned *references, size_t n, Type *values) { \
        for (size_t i = 0; i < n; i++) { statement; } \
        return OK; \
    }

EACH(GetBoolean, Boolean, values[i] = tank->open)
EACH(SetBoolean, Boolean, tank->open = values[i])
EACH(GetString, const char *, values[i] = tank->label)
EACH(SetString, const char *, strncpy(tank->label, values[i], sizeof(tank->label) - 1))
void NAME(FreeInstance)(Tank *tank) { free(tank); }
int NAME(SetTime)(Tank *tank, double time) { tank->reals[TIME] = time; return OK; }
int NAME(SetContinuousStates)(Tank *tank, const double *x) { tank->reals[LEVEL] = *x; return OK; }
int NAME(GetContinuousStates)(Tank *tank, double *x) { *x = tank->reals[LEVEL]; return OK; }
int NAME(GetNominalsOfContinuousStates)(Tank *tank, double *x) { *x = 1; return OK; }
int NAME(CompletedIntegratorStep)(Tank *tank, Boolean keeps, Boolean *event, Boolean *ends) {
    return *event = *ends = OK;
}
TRIVIAL(SetDebugLogging) TRIVIAL(ExitInitializationMode) TRIVIAL(Terminate) TRIVIAL(EnterEventMode)
TRIVIAL(EnterContinuousTimeMode) TRIVIAL(GetEventIndicators)
ABSENT(Reset) ABSENT(GetDirectionalDerivative)

#if FMI == 2

const char *fmi2GetTypesPlatform(void) { return "default"; }
const char *fmi2GetVersion(void) { return "2.0"; }
void *fmi2Instantiate(void) { return create(); }
int fmi2SetupExperiment(Tank *tank, int has_tolerance, double tolerance, double start) {
    return fmi2SetTime(tank, start);
}
EACH(GetReal, double, values[i] = real(tank, references[i]))
EACH(SetReal, double, tank->reals[references[i]] = values[i])
EACH(GetInteger, int32_t, values[i] = *integer(tank, references[i]))
EACH(SetInteger, int32_t, *integer(tank, references[i]) = values[i])
int fmi2DoStep(Tank *tank, double time, double size) { return step(tank, time, size); }
int fmi2GetBooleanStatus(Tank *tank, int kind, int *value) { *value = !!tank->stopped; return OK; }
int fmi2GetRealStatus(Tank *tank, int kind, double *value) { *value = tank->reals[TIME]; return OK; }
int fmi2GetFMUstate(Tank *tank, void **state) { return copy(state, tank); }
int fmi2SetFMUstate(Tank *tank, Tank *state) { *tank = *state; return OK; }
int fmi2SerializedFMUstateSize(Tank *tank, Tank *state, size_t *n) { *n = sizeof(Tank); return OK; }
int fmi2SerializeFMUstate(Tank *tank, Tank *state, void *bytes) { return serialise(state, bytes); }
int fmi2DeSerializeFMUstate(Tank *tank, void *bytes, size_t n, void **state) { return copy(state, bytes); }
int fmi2GetDerivatives(Tank *tank, double *x) { *x = rate(tank); return OK; }
int fmi2NewDiscreteStates(Tank *tank, int *flags) { memset(flags, 0, 5 * sizeof(int)); return OK; }
TRIVIAL(EnterInitializationMode) TRIVIAL(FreeFMUstate)
ABSENT(SetRealInputDerivatives) ABSENT(GetRealOutputDerivatives) ABSENT(CancelStep) ABSENT(GetStatus)
ABSENT(GetIntegerStatus) ABSENT(GetStringStatus)

#else

static int width(unsigned reference) { return reference >= GAINS ? 2 : 1; }

const char *fmi3GetVersion(void) { return "3.0"; }
void *fmi3InstantiateCoSimulation(void) { return create(); }
void *fmi3InstantiateModelExchange(void) { return create(); }
int fmi3EnterInitializationMode(Tank *tank, bool has_tolerance, double tolerance, double start) {
    return fmi3SetTime(tank, start);
}
EACH(GetFloat64, double, for (int j = 0; j < width(references[i]); j++) *values++ = real(tank, references[i] + j))
EACH(SetFloat64, double, for (int j = 0; j < width(references[i]); j++) tank->reals[references[i] + j] = *values++)
EACH(GetInt32, int32_t, values[i] = *integer(tank, references[i]))
EACH(SetInt32, int32_t, *integer(tank, references[i]) = values[i])
EACH(GetInt64, int64_t, values[i] = tank->fault)
EACH(SetInt64, int64_t, tank->fault = values[i])
int fmi3DoStep(Tank *tank, double time, double size, bool keeps, bool *event, bool *ends, bool *early, double *reached) {
    int status = step(tank, time, size);
    *event = *early = false;
    *ends = tank->stopped;
    *reached = tank->reals[TIME];
    return tank->stopped ? OK : status;
}
int fmi3GetFMUState(Tank *tank, void **state) { return copy(state, tank); }
int fmi3SetFMUState(Tank *tank, Tank *state) { *tank = *state; return OK; }
int fmi3SerializedFMUStateSize(Tank *tank, Tank *state, size_t *n) { *n = sizeof(Tank); return OK; }
int fmi3SerializeFMUState(Tank *tank, Tank *state, void *bytes) { return serialise(state, bytes); }
int fmi3DeserializeFMUState(Tank *tank, void *bytes, size_t n, void **state) { return copy(state, bytes); }
int fmi3GetContinuousStateDerivatives(Tank *tank, double *x) { *x = rate(tank); return OK; }
int fmi3UpdateDiscreteStates(Tank *tank, bool *again, bool *ends, bool *nominals, bool *values, bool *timed) {
    return *again = *ends = *nominals = *values = *timed = OK;
}
#define UNUSED_TYPE(type) ABSENT(Get##type) ABSENT(Set##type)
UNUSED_TYPE(Float32) UNUSED_TYPE(Int8) UNUSED_TYPE(UInt8) UNUSED_TYPE(Int16) UNUSED_TYPE(UInt16)
UNUSED_TYPE(UInt32) UNUSED_TYPE(UInt64) UNUSED_TYPE(Binary) UNUSED_TYPE(Clock) UNUSED_TYPE(IntervalDecimal)
UNUSED_TYPE(IntervalFraction) UNUSED_TYPE(ShiftDecimal) UNUSED_TYPE(ShiftFraction)
TRIVIAL(FreeFMUState) TRIVIAL(EnterStepMode)
ABSENT(InstantiateScheduledExecution) ABSENT(GetNumberOfVariableDependencies) ABSENT(GetVariableDependencies)
ABSENT(GetAdjointDerivative) ABSENT(EnterConfigurationMode) ABSENT(ExitConfigurationMode)
ABSENT(EvaluateDiscreteStates) ABSENT(GetNumberOfEventIndicators) ABSENT(GetNumberOfContinuousStates)
ABSENT(GetOutputDerivatives) ABSENT(ActivateModelPartition)

#endif
