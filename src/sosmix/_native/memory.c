/* Scratch memory. Where there is none, the kernel returns at once and Python raises MemoryError. */
#include "native.h"

/* Its size keeps the room behind it aligned as malloc's. */
typedef struct Block {
    struct Block *older, *newer;
    int64_t number, unused;
} Block;

static _Thread_local struct {
    Block *newest;
    Guard *guard;
    int64_t blocks, has_run_out;
} own;

double *allocate(int64_t count) {
    Block *block = count >> 56 ? NULL : malloc(sizeof(Block) + (count + LANES) * sizeof(double));
    if (!block) escape();
    *block = (Block){own.newest, NULL, own.blocks++};
    if (own.newest) own.newest->newer = block;
    own.newest = block;
    return (double *)(block + 1);
}

void release(void *start) {
    if (!start) return;
    Block *block = (Block *)start - 1;
    if (block->older) block->older->newer = block->newer;
    *(block->newer ? &block->newer->older : &own.newest) = block->older;
    free(block);
}

void enter(Guard *guard) { guard->outer = own.guard, guard->first_block = own.blocks, own.guard = guard; }

void leave(Guard *guard) { own.guard = guard->outer; }

void escape(void) {
    while (own.newest && own.newest->number >= own.guard->first_block) release(own.newest + 1);
    own.has_run_out = 1;
    JUMP(own.guard->place, 1);
}

/* Whether this thread has, since it was last asked. */
KERNEL int64_t ran_out_of_memory(void) {
    int64_t answer = own.has_run_out;
    own.has_run_out = 0;
    return answer;
}
