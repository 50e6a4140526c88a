// Runs a grid of CUDA threads as fibers on one host thread.
//
// A thread runs until it reaches a barrier. Threads and blocks take their turns in an order that keeps
// changing, so a missing barrier changes the answer. Blocks run one after another, as a GPU may run them,
// unless the launch is cooperative.
#include <ucontext.h>

#include <cstdlib>
#include <cstring>
#include <deque>
#include <map>
#include <vector>

#include "cuda.h"

dim3 threadIdx, blockIdx, blockDim, gridDim;

namespace {
constexpr size_t STACK_BYTES = 64 << 10;
constexpr int DEADLOCK_ROUNDS = 1000;

enum State { READY, AT_BARRIER, DONE };
struct Fiber {
    void* jump[5];
    dim3 index;
    State state;
    int line;
};
struct Block {
    dim3 index;
    size_t first;
    bool done;
    std::map<const void*, std::vector<unsigned char>> shared;
};

std::deque<Fiber> fibers;
Fiber* fiber;
Block* block;
void* scheduler[5];
void (*entry)(void**);
void** arguments;
unsigned long long dice = 1;

unsigned roll() { return (dice = dice * 6364136223846793005ULL + 1442695040888963407ULL) >> 33; }

// swapcontext makes a system call, so it only starts fibers; these two switch between them.
__attribute__((noipa)) void resume(void** to) { __builtin_longjmp(to, 1); }
__attribute__((noipa)) void transfer(void** from, void** to) {
    if (!__builtin_setjmp(from)) resume(to);
}

__attribute__((noipa)) void enter(ucontext_t* context) { setcontext(context); }

void fiber_main() {
    for (;;) {
        transfer(fiber->jump, scheduler);
        entry(arguments);
        fiber->state = DONE;
    }
}

__attribute__((noipa)) void add_fiber() {
    static ucontext_t context;
    fiber = &fibers.emplace_back();
    getcontext(&context);
    context.uc_stack = {malloc(STACK_BYTES), 0, STACK_BYTES};
    makecontext(&context, fiber_main, 0);
    if (!__builtin_setjmp(scheduler)) enter(&context);
}

// Gives each thread of the block one turn, and opens the barrier if all have reached it.
const char* take_turn(size_t threads, bool& progressed) {
    blockIdx = block->index;
    size_t start = roll() % threads, stride = roll() % 2 ? 1 : threads - 1;
    size_t waiting = 0, done = 0;
    for (size_t k = 0, at = start; k < threads; k++, at += stride, at -= at >= threads ? threads : 0) {
        fiber = &fibers[block->first + at];
        if (fiber->state == READY) {
            threadIdx = fiber->index;
            transfer(scheduler, fiber->jump);
        }
        waiting += fiber->state == AT_BARRIER;
        done += fiber->state == DONE;
    }
    if (waiting + done < threads) return nullptr;
    progressed = true;
    block->done = done == threads;
    if (block->done) return nullptr;
    if (done) return "some threads of a block left while others wait at a barrier";
    for (size_t k = 0; k < threads; k++) {
        Fiber& waiter = fibers[block->first + k];
        if (waiter.line != fiber->line) return "threads of a block wait at different barriers";
        waiter.state = READY;
    }
    return nullptr;
}

const char* run_together(size_t first, size_t count) {
    size_t threads = blockDim.x * blockDim.y;
    while (fibers.size() < count * threads) add_fiber();
    std::vector<Block> blocks(count);
    for (size_t b = 0; b < count; b++) {
        blocks[b].index = {unsigned((first + b) % gridDim.x), unsigned((first + b) / gridDim.x), 0};
        blocks[b].first = b * threads;
        for (unsigned t = 0; t < threads; t++) {
            fibers[b * threads + t].index = {t % blockDim.x, t / blockDim.x, 0};
            fibers[b * threads + t].state = READY;
        }
    }
    for (size_t left = count, idle = 0; left;) {
        block = &blocks[roll() % count];
        if (block->done) continue;
        bool progressed = false;
        if (const char* fault = take_turn(threads, progressed)) return fault;
        left -= block->done;
        idle = progressed ? 0 : idle + 1;
        if (idle > DEADLOCK_ROUNDS * count) return "deadlock: a thread waits for a block that is not running";
    }
    return nullptr;
}
}  // namespace

void shim::barrier(int line) {
    fiber->state = AT_BARRIER, fiber->line = line;
    transfer(fiber->jump, scheduler);
}

void shim::pause() { transfer(fiber->jump, scheduler); }

// Each block has its own copy, which starts as NaNs.
void* shim::shared(const void* variable, size_t bytes) {
    return block->shared.try_emplace(variable, bytes, 0xFF).first->second.data();
}

// Returns what went wrong, or null.
extern "C" const char* shim_launch(void (*kernel)(void**), void** values, const unsigned* shape,
                                   bool cooperative) {
    entry = kernel, arguments = values;
    gridDim = {shape[0], shape[1], 1}, blockDim = {shape[2], shape[3], 1};
    size_t blocks = gridDim.x * gridDim.y, together = cooperative ? blocks : 1;
    for (size_t first = 0; first < blocks; first += together) {
        if (const char* fault = run_together(first, together)) {
            fibers.clear();  // They are stuck in the middle of the kernel.
            return fault;
        }
    }
    return nullptr;
}
