// Enough of CUDA to run a kernel's own source on the CPU. Each thread of a block is a coroutine.
// A warp runs alone from one __syncthreads to the next, and shared memory starts as NaN, so a missing barrier
// or an unwritten place gives a wrong result.
#include <setjmp.h>
#include <ucontext.h>

#include <cmath>
#include <cstdlib>
#include <cstring>
#include <functional>
#include <string>
#include <type_traits>
#include <utility>

#define __global__
#define __device__
#define __shared__ static __attribute__((section("block_memory")))
#define __popcll __builtin_popcountll
extern char __start_block_memory[], __stop_block_memory[];

extern "C" { long long visits; }
#define VISIT() visits++

static struct { unsigned x; } threadIdx, blockIdx, gridDim;

namespace host {
enum Stop { SHUFFLE = 1, BARRIER, FINISHED };
constexpr int LANES = 32, MAX_THREADS = 1024, STACK = 1 << 16;
static jmp_buf scheduler, threads[MAX_THREADS];
static Stop stop;
static std::function<void()> body;
static double offered[2][MAX_THREADS];
static unsigned shuffles[MAX_THREADS];

__attribute__((noinline)) static void pause(Stop reason) {
    stop = reason;
    if (!_setjmp(threads[threadIdx.x])) _longjmp(scheduler, 1);
}

__attribute__((noinline)) static Stop resume(unsigned thread) {
    threadIdx.x = thread;
    if (!_setjmp(scheduler)) _longjmp(threads[thread], 1);
    return stop;
}

static void live() {
    for (;;) pause(FINISHED), body();
}

__attribute__((noinline)) static void create(unsigned thread) {
    static ucontext_t context;
    getcontext(&context);
    context.uc_stack = {malloc(STACK), 0, STACK};
    makecontext(&context, live, 0);
    threadIdx.x = thread;
    if (!_setjmp(scheduler)) setcontext(&context);
}

// False if threads that must meet did not.
static bool run_block(unsigned size) {
    memset(__start_block_memory, 0xff, __stop_block_memory - __start_block_memory);
    memset(shuffles, 0, sizeof shuffles);
    Stop block;
    do {
        for (unsigned first = 0; first < size; first += LANES) {
            Stop warp;
            do {
                warp = resume(first);
                for (unsigned lane = 1; lane < LANES; lane++)
                    if (resume(first + lane) != warp) return false;
            } while (warp == SHUFFLE);
            if (first && warp != block) return false;
            block = warp;
        }
    } while (block == BARRIER);
    return true;
}

template <class... A, size_t... I>
static bool launch(void (*kernel)(A...), unsigned blocks, unsigned size, void** arguments, std::index_sequence<I...>) {
    static unsigned created = 0;
    while (created < size) create(created++);
    body = [=] { kernel(*(A*)arguments[I]...); };
    gridDim.x = blocks;
    for (blockIdx.x = 0; blockIdx.x < blocks; blockIdx.x++)
        if (!run_block(size)) return false;
    return true;
}

template <class... A>
static bool launch(void (*kernel)(A...), unsigned blocks, unsigned size, void** arguments) {
    return launch(kernel, blocks, size, arguments, std::index_sequence_for<A...>());
}

// As NumPy names it, with * for an array. The kernels' structs hold only 64-bit integers.
template <class A>
static std::string type_name() {
    using T = std::remove_const_t<std::remove_pointer_t<A>>;
    return std::string(std::is_same_v<T, double> ? "float64" : sizeof(T) == 4 ? "int32" : "int64") + (std::is_pointer_v<A> ? "* " : " ");
}

template <class... A>
static const char* signature(void (*)(A...)) {
    static const std::string text = (type_name<A>() + ...);
    return text.c_str();
}
}  // namespace host

static void __syncthreads() { host::pause(host::BARRIER); }

static double __shfl_down_sync(unsigned, double value, unsigned distance) {
    const unsigned thread = threadIdx.x;
    double* offers = host::offered[host::shuffles[thread]++ & 1];
    offers[thread] = value;
    host::pause(host::SHUFFLE);
    return thread % host::LANES + distance < host::LANES ? offers[thread + distance] : value;
}

#define EXPORT(kernel)                                                                                           \
    extern "C" bool launch_##kernel(unsigned b, unsigned t, void** a) { return host::launch(kernel, b, t, a); } \
    extern "C" const char* signature_##kernel() { return host::signature(kernel); }
