/* The table of kernels, which build.py writes from their declarations. */
#pragma once

#include "native.h"

#ifdef _WIN32
#define EXPORTED __declspec(dllexport)
#else
#define EXPORTED __attribute__((visibility("default")))
#endif

typedef struct Object Object;

/* Python's PyMethodDef. */
typedef struct {
    const char *name;
    void *function;
    int flags;
    const char *doc;
} Method;

typedef union {
    int64_t n;
    double x;
    void *array;
} Value;

/* A letter for each type: n int64_t, x double, v void; i and d arrays of those to read, I and D to write. */
typedef struct {
    Method method;
    const char *arguments;
    char result;
    void (*run)(const Value *given, Value *result);
} Entrance;

extern Entrance entrances[]; /* The last has no name. */
