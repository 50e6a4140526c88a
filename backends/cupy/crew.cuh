// How threads share the work.
//
// A tile is blockDim.x agents, one to a lane, and grid row blockIdx.y runs it. The threads of one lane are
// that agent's workers: blockDim.y in each of the row's gridDim.x blocks. Together they are a crew.
// Every function here that waits must be called by the whole crew.

#define KERNEL extern "C" __global__ void __launch_bounds__(BLOCK_THREADS, RESIDENT_BLOCKS)
#define INLINE __device__ __forceinline__
#define SHARE(i, first, last) for (int i = (first) + worker(); i < (last); i += workers())

// Stored [tile, item, lane]: a warp whose workers take neighbouring items reads one run of memory.
template <class T>
struct PerAgent {
    T* data;
    long long items;

    INLINE T& operator[](long long item) const {
        return data[(blockIdx.y * items + item) * blockDim.x + threadIdx.x];
    }
};

struct Crew {
    PerAgent<unsigned> arrivals;
    PerAgent<double> subtotals;  // [blocks, MOST_TOTALS]
};

// What one launch runs: see pacing.py.
struct Epochs {
    int first;
    int end;
    double done;
    double pace;
};

INLINE int worker() { return blockIdx.x * blockDim.y + threadIdx.y; }
INLINE int workers() { return gridDim.x * blockDim.y; }
INLINE double infinity() { return __longlong_as_double(0x7FF0000000000000LL); }

// Waits for the crew, and makes its writes visible. Crews of several blocks are launched cooperatively,
// which guarantees that all their blocks run at once.
INLINE void meet(const Crew& crew) {
    if (workers() == 1) return;
    __syncthreads();
    if (gridDim.x == 1) return;
    if (threadIdx.x == 0 && threadIdx.y == 0) {
        // The blocks add 2^31 between them, so the top bit flips when the last one arrives.
        const unsigned top = 0x80000000u;
        __threadfence();
        unsigned before = atomicAdd(&crew.arrivals[0], blockIdx.x == 0 ? top - (gridDim.x - 1) : 1u);
        while (((*(volatile unsigned*)&crew.arrivals[0] ^ before) & top) == 0) {
#if __CUDA_ARCH__ >= 700
            __nanosleep(20);
#endif
        }
        __threadfence();
    }
    __syncthreads();
}

template <int N>
INLINE void total_in_block(double (&values)[N]) {
    __shared__ double parts[N][BLOCK_THREADS];
    const int lane = threadIdx.x, lanes = blockDim.x;
    for (int k = 0; k < N; k++) parts[k][threadIdx.y * lanes + lane] = values[k];
    __syncthreads();
    for (int k = threadIdx.y; k < N; k += blockDim.y) {
        double sum = 0;
        for (int other = 0; other < (int)blockDim.y; other++) sum += parts[k][other * lanes + lane];
        parts[k][lane] = sum;
    }
    __syncthreads();
    for (int k = 0; k < N; k++) values[k] = parts[k][lane];
    __syncthreads();
}

// Replaces each value by its sum over the agent's workers, and meets. The order of addition is fixed, so
// runs repeat exactly, as they would not with floating-point atomics.
template <int N>
INLINE void total(const Crew& crew, double (&values)[N]) {
    static_assert(N <= MOST_TOTALS, "Crew::subtotals is too short");
    if (workers() == 1) return;
    total_in_block(values);
    if (gridDim.x == 1) return;
    if (threadIdx.y == 0)
        for (int k = 0; k < N; k++) crew.subtotals[blockIdx.x * N + k] = values[k];
    meet(crew);
    for (int k = 0; k < N; k++) {
        values[k] = 0;
        for (int block = threadIdx.y; block < (int)gridDim.x; block += blockDim.y)
            values[k] += crew.subtotals[block * N + k];
    }
    total_in_block(values);
    meet(crew);
}
