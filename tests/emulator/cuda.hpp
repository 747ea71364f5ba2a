// Runs __global__ functions as a GPU would see them, the blocks of a grid one after another. Under
// a sanitizer each CUDA thread is an OS thread. Otherwise it is a fiber, which is many times as
// quick. This comes before the unmodified kernel source.
#include <limits.h>
#include <linux/futex.h>
#include <math.h>
#include <pthread.h>
#include <setjmp.h>
#include <stddef.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/syscall.h>
#include <ucontext.h>
#include <unistd.h>

#include <type_traits>
#include <utility>

#ifdef __SANITIZE_ADDRESS__
#include <sanitizer/asan_interface.h>
#else
#define ASAN_POISON_MEMORY_REGION(address, size)
#define ASAN_UNPOISON_MEMORY_REGION(address, size)
#endif

#if defined(__SANITIZE_ADDRESS__) || defined(__SANITIZE_THREAD__)
#define OS_THREADS
#endif

#define __device__
#define __global__
#define __shared__
#define __grid_constant__
#define __forceinline__ inline
#define __noinline__ inline

struct Dim {
    unsigned x, y;
};
static thread_local Dim threadIdx, blockIdx;
static Dim blockDim, gridDim;
unsigned long long block_memory[228 * 1024 / 8];

namespace emulator {
// Each pair takes turns. ThreadSanitizer would take a thread that wakes late from a barrier to have
// seen all that the others did before they reached the same barrier again, and miss the race.
static pthread_barrier_t within_block[2], between_blocks[2];
static thread_local unsigned barriers_passed;

static int fault;

struct Fiber {
    jmp_buf place;
    bool is_started, is_finished;
    char stack[1 << 20];
};
static Fiber* fibers;
static jmp_buf scheduler;
static unsigned arrived, barrier_turn;

inline void yield() {
    if (!_setjmp(fibers[threadIdx.x].place)) _longjmp(scheduler, 1);
}

static struct Warp {
    unsigned long long arrivals;  // The count of lanes that are here, above their votes.
    unsigned results[2], turn;
} warps[32];

template <class To, class From>
To same_bits(From from) {
    To to;
    memcpy(&to, &from, sizeof(to));
    return to;
}
}  // namespace emulator

inline void __syncthreads() {
    using namespace emulator;
#ifdef OS_THREADS
    pthread_barrier_wait(&within_block[barriers_passed++ % 2]);
#else
    const unsigned turn = barrier_turn;
    if (++arrived == blockDim.x) arrived = 0, ++barrier_turn;
    while (barrier_turn == turn) yield();
#endif
}
// Each look at the clock takes a thousand cycles, and nothing else takes any.
inline long long clock64() {
    static long long cycles = 0;
    return __atomic_add_fetch(&cycles, 1000, __ATOMIC_RELAXED);
}
inline int __popc(unsigned bits) { return __builtin_popcount(bits); }
inline long long __double_as_longlong(double a) { return emulator::same_bits<long long>(a); }
inline double __longlong_as_double(long long a) { return emulator::same_bits<double>(a); }
inline unsigned __float_as_uint(float a) { return emulator::same_bits<unsigned>(a); }
inline float __uint_as_float(unsigned a) { return emulator::same_bits<float>(a); }
inline double rsqrt(double a) { return 1 / sqrt(a); }
inline double min(double a, double b) { return fmin(a, b); }
inline double max(double a, double b) { return fmax(a, b); }

inline void atomicAdd(int* slot, int value) { __atomic_fetch_add(slot, value, __ATOMIC_RELAXED); }
inline void atomicMax(int* slot, int value) {
    int seen = __atomic_load_n(slot, __ATOMIC_RELAXED);
    while (seen < value && !__atomic_compare_exchange_n(slot, &seen, value, true, __ATOMIC_RELAXED,
                                                        __ATOMIC_RELAXED)) {
    }
}

// A vote orders no memory on a GPU. With relaxed atomics and a raw futex, it orders none for
// ThreadSanitizer either, and so cannot hide a missing barrier.
inline unsigned __ballot_sync(unsigned mask, bool vote) {
    if (mask != ~0u) {  // A lane that votes and is not in the mask has undefined behaviour.
        __atomic_store_n(&emulator::fault, 1, __ATOMIC_RELAXED);
    }
    emulator::Warp& warp = emulator::warps[threadIdx.x / 32];
    const unsigned turn = __atomic_load_n(&warp.turn, __ATOMIC_RELAXED);
    const unsigned long long mine = 1ull << 32 | unsigned(vote) << threadIdx.x % 32;
    const unsigned long long all = __atomic_add_fetch(&warp.arrivals, mine, __ATOMIC_RELAXED);
    if (all >> 32 == 32) {
        __atomic_store_n(&warp.arrivals, 0, __ATOMIC_RELAXED);
        __atomic_store_n(&warp.results[turn % 2], unsigned(all), __ATOMIC_RELAXED);
        __atomic_thread_fence(__ATOMIC_SEQ_CST);  // For the processor. The sanitizer ignores it.
        __atomic_store_n(&warp.turn, turn + 1, __ATOMIC_RELAXED);
#ifdef OS_THREADS
        syscall(SYS_futex, &warp.turn, FUTEX_WAKE_PRIVATE, INT_MAX, 0, 0, 0);
#endif
    }
    while (__atomic_load_n(&warp.turn, __ATOMIC_RELAXED) == turn) {
#ifdef OS_THREADS
        syscall(SYS_futex, &warp.turn, FUTEX_WAIT_PRIVATE, turn, 0, 0, 0);
#else
        emulator::yield();
#endif
    }
    __atomic_thread_fence(__ATOMIC_SEQ_CST);
    return __atomic_load_n(&warp.results[turn % 2], __ATOMIC_RELAXED);
}

namespace emulator {

struct Launch {
    Dim grid;
    unsigned threads, shared_bytes;
    void** arguments;
};

struct Thread {
    pthread_t handle;
    unsigned index;
    const Launch* launch;
    void (*call)(void**);
};

inline void* run_thread(void* own) {
    const Thread& thread = *(Thread*)own;
    threadIdx = {thread.index, 0};
    for (unsigned x = 0; x < gridDim.x; ++x) {
        for (unsigned y = 0; y < gridDim.y; ++y) {
            if (thread.index == 0) memset(block_memory, 0xA5, thread.launch->shared_bytes);
            pthread_barrier_wait(&between_blocks[0]);
            blockIdx = {x, y};
            thread.call(thread.launch->arguments);
            pthread_barrier_wait(&between_blocks[1]);
        }
    }
    return nullptr;
}

static Thread fibers_work;

inline void run_fiber() {
    fibers_work.call(fibers_work.launch->arguments);
    fibers[threadIdx.x].is_finished = true;
    _longjmp(scheduler, 1);
}

inline void __attribute__((noinline)) resume(Fiber& fiber) {
    if (_setjmp(scheduler)) return;
    if (fiber.is_started) _longjmp(fiber.place, 1);
    static ucontext_t context;
    if (!context.uc_stack.ss_sp) getcontext(&context);
    context.uc_stack = {fiber.stack, 0, sizeof(fiber.stack)};
    makecontext(&context, run_fiber, 0);
    fiber.is_started = true;
    setcontext(&context);
}

// Sweeps go up and down in turn, so that no result can rest on one order of the threads.
inline void run_on_fibers(const Launch& launch, void (*call)(void**)) {
    fibers = (Fiber*)malloc(launch.threads * sizeof(Fiber));
    fibers_work = {{}, 0, &launch, call};
    for (unsigned block = 0; block < gridDim.x * gridDim.y; ++block) {
        blockIdx = {block / gridDim.y, block % gridDim.y};
        memset(block_memory, 0xA5, launch.shared_bytes);
        for (unsigned t = 0; t < launch.threads; ++t) {
            fibers[t].is_started = fibers[t].is_finished = false;
        }
        for (unsigned sweep = 0, left = launch.threads; left; ++sweep) {
            for (unsigned k = 0; k < launch.threads; ++k) {
                threadIdx = {sweep % 2 ? launch.threads - 1 - k : k, 0};
                Fiber& fiber = fibers[threadIdx.x];
                if (fiber.is_finished) continue;
                resume(fiber);
                left -= fiber.is_finished;
            }
        }
    }
    free(fibers);
}

inline void run_on_threads(const Launch& launch, void (*call)(void**)) {
    ASAN_POISON_MEMORY_REGION(block_memory, sizeof(block_memory));
    ASAN_UNPOISON_MEMORY_REGION(block_memory, launch.shared_bytes);
    pthread_barrier_t* const barriers[] = {within_block, within_block + 1, between_blocks,
                                           between_blocks + 1};
    for (auto barrier : barriers) pthread_barrier_init(barrier, nullptr, launch.threads);
    pthread_attr_t attributes;
    pthread_attr_init(&attributes);
    pthread_attr_setstacksize(&attributes, 1 << 20);

    static Thread threads[1024];
    for (unsigned t = 0; t < launch.threads; ++t) {
        threads[t] = {{}, t, &launch, call};
        if (pthread_create(&threads[t].handle, &attributes, run_thread, &threads[t])) abort();
    }
    for (unsigned t = 0; t < launch.threads; ++t) pthread_join(threads[t].handle, nullptr);
    for (auto barrier : barriers) pthread_barrier_destroy(barrier);
}

inline int run(const Launch& launch, void (*call)(void**)) {
    gridDim = launch.grid;
    blockDim = {launch.threads, 1};
    fault = 0;
#ifdef OS_THREADS
    run_on_threads(launch, call);
#else
    run_on_fibers(launch, call);
#endif
    return fault;
}

template <class... Parameter, size_t... K>
void call(void (*kernel)(Parameter...), void** arguments, std::index_sequence<K...>) {
    kernel(*(Parameter*)arguments[K]...);
}

template <class... Parameter>
void call(void (*kernel)(Parameter...), void** arguments) {
    call(kernel, arguments, std::index_sequence_for<Parameter...>());
}

// PTX does not say what a pointer points to, so the C++ types do: "*f8" is a pointer to doubles.
template <class Parameter>
int describe_one(char* text) {
    typedef std::remove_cv_t<std::remove_pointer_t<Parameter>> Item;
    const bool is_bytes = std::is_class_v<Item> || sizeof(Item) == 1;
    const char kind = is_bytes ? 'V' : std::is_floating_point_v<Item> ? 'f' : 'i';
    return sprintf(text, "%s%c%zu ", std::is_pointer_v<Parameter> ? "*" : "", kind, sizeof(Item));
}

template <class... Parameter>
void describe(void (*)(Parameter...), char* text) {
    ((text += describe_one<Parameter>(text)), ...);
}

}  // namespace emulator

#define EMULATE(kernel)                                                                    \
    extern "C" int launch_##kernel(const emulator::Launch* launch) {                       \
        return emulator::run(*launch,                                                      \
                             [](void** arguments) { emulator::call(kernel, arguments); }); \
    }                                                                                      \
    extern "C" void describe_##kernel(char* text) { emulator::describe(kernel, text); }
