/* Makes each kernel a built-in function of Python, whose call costs a tenth of one through ctypes. It keeps to the
   stable ABI, and is given the addresses of its functions, so that no header or library of Python is needed. */
#include "calls.h"

#include <stddef.h>

typedef struct {
    void *data;
    Object *owner;
    ptrdiff_t length, item_size;
    int is_read_only, dimensions;
    const char *format;
    void *shape, *strides, *suboffsets, *internal;
} Buffer;

enum { WRITABLE = 1, WITH_FORMAT = 4, CONTIGUOUS = 8, FAST_CALL = 0x80, MOST_ARGUMENTS = 32 };

/* In the order of `_INTERPRETER` in __init__.py. */
static struct Interpreter {
    int (*get_buffer)(Object *, Buffer *, int);
    void (*release_buffer)(Buffer *);
    long long (*as_integer)(Object *);
    double (*as_double)(Object *);
    Object *(*build)(const char *, ...);
    Object *(*error)(void);
    void (*clear_error)(void);
    Object *(*raise)(Object *, const char *, ...);
    void *(*release_lock)(void);
    void (*take_lock)(void *);
    Object *(*call)(Object *, const char *, ...);
    void (*drop)(Object *);
    Object *(*new_function)(Method *, Object *, Object *);
    Object *none, *type_error, *converted;
} python;

static int has_view(Object *array, char kind, Buffer *view) {
    if (python.get_buffer(array, view, WITH_FORMAT | CONTIGUOUS | (kind == 'D' || kind == 'I' ? WRITABLE : 0))) {
        python.clear_error();
        return 0;
    }
    char item = view->format[0];
    if (view->item_size == 8 && (kind == 'd' || kind == 'D' ? item == 'd' : item == 'l' || item == 'q')) return 1;
    python.release_buffer(view);
    return 0;
}

/* An input of another type or layout is copied. The view keeps the copy alive. */
static int view_of(const Entrance *entrance, int i, Object *array, Buffer *view) {
    char kind = entrance->arguments[i];
    if (has_view(array, kind, view)) return 1;
    if (kind == 'd' || kind == 'i') {
        Object *copy = python.call(python.converted, "Os", array, kind == 'd' ? "float64" : "int64");
        if (!copy) return 0;
        int is_viewed = has_view(copy, kind, view);
        python.drop(copy);
        if (is_viewed) return 1;
    }
    python.raise(python.type_error, "Argument %d of %s must be a contiguous, writable array of %s.", i,
                 entrance->method.name, kind == 'I' ? "int64" : "float64");
    return 0;
}

static Object *enter(Object *number, Object *const *given, ptrdiff_t count) {
    const Entrance *entrance = entrances + python.as_integer(number);
    if (count != (ptrdiff_t)strlen(entrance->arguments) || count > MOST_ARGUMENTS)
        return python.raise(python.type_error, "%s got a wrong number of arguments.", entrance->method.name);
    Buffer views[MOST_ARGUMENTS];
    Value values[MOST_ARGUMENTS], result;
    int viewed = 0, is_sound = 1;
    for (int i = 0; i < count && is_sound; i++) {
        char kind = entrance->arguments[i];
        if (kind == 'n') is_sound = (values[i].n = python.as_integer(given[i])) != -1 || !python.error();
        else if (kind == 'x') is_sound = (values[i].x = python.as_double(given[i])) != -1 || !python.error();
        else if (given[i] == python.none) values[i].array = NULL;
        else if ((is_sound = view_of(entrance, i, given[i], views + viewed))) values[i].array = views[viewed++].data;
    }
    if (is_sound) {
        void *thread = python.release_lock();
        entrance->run(values, &result);
        python.take_lock(thread);
    }
    while (viewed) python.release_buffer(views + --viewed);
    if (!is_sound) return NULL;
    if (entrance->result == 'n') return python.build("L", (long long)result.n);
    return entrance->result == 'x' ? python.build("d", result.x) : python.build("");
}

/* The kernel with this number as a function; past the last one, None. */
EXPORTED Object *function_of(const struct Interpreter *given, int64_t number) {
    python = *given;
    Method *method = &entrances[number].method;
    if (!method->name) return python.build("");
    method->function = enter, method->flags = FAST_CALL;
    Object *self = python.build("L", (long long)number), *function = python.new_function(method, self, NULL);
    python.drop(self);
    return function;
}
