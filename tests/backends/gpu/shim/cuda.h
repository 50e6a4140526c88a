// As much of CUDA C as the kernels use, for a host compiler. runtime.cpp gives it meaning.
#pragma once
#include <math.h>

#include <cstddef>
#include <type_traits>
#include <utility>

#define __CUDA_ARCH__ 800
#define __global__
#define __device__
#define __forceinline__ inline
#define __noinline__
#define __launch_bounds__(...)

struct dim3 {
    unsigned x, y, z;
};
struct alignas(16) int4 {
    int x, y, z, w;
};
struct alignas(16) float4 {
    float x, y, z, w;
};
extern dim3 threadIdx, blockIdx, blockDim, gridDim;

namespace shim {
void barrier(int line);
void pause();
void* shared(const void* variable, size_t bytes);

// One scalar or pointer inside a kernel's parameter, as the compiler sees it.
using Report = void (*)(int parameter, size_t offset, char kind, size_t bytes, bool pointer);
struct Walk {
    Report report;
    int parameter;
    const char* base;
};
template <class T>
std::enable_if_t<std::is_scalar_v<T>> describe(Walk walk, const T& field) {
    using V = std::remove_cv_t<std::remove_pointer_t<T>>;
    char kind = std::is_same_v<V, bool>       ? 'b'
                : std::is_floating_point_v<V> ? 'f'
                : std::is_signed_v<V>         ? 'i'
                                              : 'u';
    walk.report(walk.parameter, (const char*)&field - walk.base, kind, sizeof(V), std::is_pointer_v<T>);
}
template <class T>
void describe_parameter(Report report, int parameter) {
    T value{};
    describe(Walk{report, parameter, (const char*)&value}, value);
}
template <class... P>
void describe_kernel(void (*)(P...), Report report) {
    int parameter = 0;
    (describe_parameter<P>(report, parameter++), ...);
}
template <class... P, size_t... K>
void call(void (*kernel)(P...), void** arguments, std::index_sequence<K...>) {
    kernel(*(P*)arguments[K]...);
}
template <class... P>
void call(void (*kernel)(P...), void** arguments) {
    call(kernel, arguments, std::index_sequence_for<P...>{});
}
}  // namespace shim

#define __syncthreads() shim::barrier(__LINE__)
inline void __threadfence() {}  // One host thread runs every fiber, so memory is always coherent.
inline void __nanosleep(unsigned) { shim::pause(); }

// Fibers switch only at barriers and pauses, so a plain read, modify and write is atomic.
template <class T>
T atomicAdd(T* address, T value) {
    T old = *address;
    *address = old + value;
    return old;
}

inline int min(int a, int b) { return a < b ? a : b; }
inline int __dp4a(int a, int b, int sum) {
    for (int k = 0; k < 4; k++) sum += ((signed char*)&a)[k] * ((signed char*)&b)[k];
    return sum;
}
inline double __longlong_as_double(long long bits) {
    double value;
    __builtin_memcpy(&value, &bits, sizeof value);
    return value;
}
