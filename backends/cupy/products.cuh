// The objective's products times a sample. products.py chooses how the matrix is stored, and lays it out.
//
// A dense matrix is padded to whole quads of rows and of columns. A worker takes a quad of rows, so that one
// load of 16 bytes, shared by its warp, and one word of its own sample make for up to 16 products.

struct SparseSingles {
    const int* starts;
    const int* index;
    const float* weight;
};

struct Products {
    int quads;            // 0 unless the matrix is dense.
    int planes;           // Bytes to an entry, the low one first; 0 for floats.
    float step;           // What 1 stands for in the bytes.
    const int* bytes;     // [planes, quad of rows, quad of columns, row], a word being four columns.
    const float* floats;  // [quad of rows, column, row]
    SparseSingles sparse;
};

// sum + the dot product of the words' signed bytes.
INLINE int dot_bytes(int first, int second, int sum) {
#if __CUDA_ARCH__ >= 610
    return __dp4a(first, second, sum);
#else
    for (int at = 0; at < 32; at += 8) sum += (signed char)(first >> at) * (signed char)(second >> at);
    return sum;
#endif
}

// `packed` holds a sample with a byte to each variable.
INLINE void dense_fields(const Products& products, const PerAgent<int>& packed, int quad,
                         float (&fields)[4]) {
    const long long quads = products.quads;
    for (int plane = 0; plane < products.planes; plane++) {
        const int4* row = (const int4*)products.bytes + (plane * quads + quad) * quads;
        int sums[4] = {};
#pragma unroll 8
        for (int word = 0; word < products.quads; word++) {
            const int4 entries = row[word];
            const int bits = packed[word];
            sums[0] = dot_bytes(entries.x, bits, sums[0]), sums[1] = dot_bytes(entries.y, bits, sums[1]);
            sums[2] = dot_bytes(entries.z, bits, sums[2]), sums[3] = dot_bytes(entries.w, bits, sums[3]);
        }
        for (int k = 0; k < 4; k++) fields[k] += sums[k] * (plane ? 256 * products.step : products.step);
    }
    if (products.planes) return;
    const float4* row = (const float4*)products.floats + 4 * quad * quads;
#pragma unroll 2
    for (int word = 0; word < products.quads; word++) {
        const int bits = packed[word];
        for (int column = 0; column < 4; column++) {
            const float4 entries = row[4 * word + column];
            const float bit = bits >> 8 * column & 1 ? 1.0f : 0.0f;
            fields[0] += bit * entries.x, fields[1] += bit * entries.y;
            fields[2] += bit * entries.z, fields[3] += bit * entries.w;
        }
    }
}

INLINE float sparse_field(const SparseSingles& matrix, const PerAgent<unsigned char>& x, int i) {
    float field = 0;
    for (int entry = matrix.starts[i], last = matrix.starts[i + 1]; entry < last; entry++) {
        const float weight = matrix.weight[entry];  // Loaded either way, so that it need not wait for x.
        field += x[matrix.index[entry]] ? weight : 0.0f;
    }
    return field;
}
