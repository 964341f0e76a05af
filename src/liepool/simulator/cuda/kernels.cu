// Every kernel runs in blocks of THREADS threads. Sums go through warp shuffles into slots that one warp owns,
// never through atomics, so a result has the same bits each time. The host defines THREADS and COSET_BITS.

typedef long long i64;

#define WARP 32
#define WARPS (THREADS / WARP)
#define MASKS 3
#define CLASSES 8
#define LINE 8

enum Mode { FORWARD, BACKWARD, OVERLAP };

// A parity of an index, split into the part within a coset and the part that its origin gives.
struct Parity {
    i64 of_place, of_origin;
};

// What algebra/block.py calls a block: each class of pairs turns by its own angle.
struct Generator {
    i64 flip, pivot;  // On places in the coset; the pivot is the flip's highest bit.
    i64 negative, mask_count;
    Parity sign;
    Parity masks[MASKS];
    i64 angles[CLASSES];  // For each class, its place among the group's angles, or -1.
};

__device__ inline int is_odd(const Parity& parity, i64 place, i64 origin) {
    return __popcll((place & parity.of_place) ^ (origin & parity.of_origin)) & 1;
}

__device__ inline i64 combine(const i64* vectors, i64 selection) {
    i64 total = 0;
    for (int k = 0; selection >> k; k++)
        if (selection >> k & 1) total ^= vectors[k];
    return total;
}

// Lane 0 gets the sum. Every thread of the block must come here.
__device__ inline double warp_sum(double value) {
    for (int distance = WARP / 2; distance; distance /= 2) value += __shfl_down_sync(0xffffffffu, value, distance);
    return value;
}

// One group of generators. A thread block copies a coset into shared memory, applies them all, and copies it back.
// basis[0 .. bits) spans a coset and the rest of it numbers the cosets; `addresses` says where each of those
// directions leads in memory, and the vectors begin at address `first`. sums is [angles][blocks][WARPS].
extern "C" __global__ void sweep(int mode, int bits, i64 first, i64 cosets, const i64* basis, const i64* addresses,
                                 int count, const Generator* generators, const double* cosines, const double* sines,
                                 double* bra, double* ket, double* sums) {
    __shared__ double u[1 << COSET_BITS], v[1 << COSET_BITS];
    const int thread = threadIdx.x, size = 1 << bits;
    for (i64 coset = (first >> bits) + blockIdx.x; coset < (first >> bits) + cosets; coset += gridDim.x) {
        const i64 origin = combine(basis + bits, coset);
        const i64 start = combine(addresses + bits, coset) ^ combine(addresses, thread & (size - 1));
        for (int place = thread; place < size; place += THREADS) {
            const i64 index = (start ^ combine(addresses, place - thread)) - first;
            v[place] = ket[index];
            if (mode != FORWARD) u[place] = bra[index];
        }
        __syncthreads();
        for (int turn = 0; turn < count; turn++) {
            const int k = mode == BACKWARD ? count - 1 - turn : turn;
            const Generator& generator = generators[k];
            double overlaps[CLASSES] = {};
            for (int pair = thread; pair < size / 2; pair += THREADS) {
                const int low = pair & ((int)generator.pivot - 1);
                const int i = (pair - low) * 2 + low, j = i ^ (int)generator.flip;
                int own = 0;
                for (int m = 0; m < generator.mask_count; m++) own |= is_odd(generator.masks[m], i, origin) << m;
                const i64 angle = generator.angles[own];
                if (angle < 0) continue;
                const double sign = is_odd(generator.sign, i, origin) == generator.negative ? 1.0 : -1.0;
                const double cosine = cosines[angle], sine = sign * sines[angle], a = v[i], b = v[j];
                if (mode != OVERLAP) v[i] = cosine * a + sine * b, v[j] = cosine * b - sine * a;
                if (mode == FORWARD) continue;
                const double c = u[i], d = u[j];
                overlaps[own] += sign * (c * b - d * a);
                if (mode == BACKWARD) u[i] = cosine * c + sine * d, u[j] = cosine * d - sine * c;
            }
            for (int own = 0; own < CLASSES; own++) {
                const i64 angle = generator.angles[own];
                if (mode == FORWARD || angle < 0) continue;
                const double overlap = warp_sum(overlaps[own]);
                if (thread % WARP == 0) sums[(angle * gridDim.x + blockIdx.x) * WARPS + thread / WARP] += overlap;
            }
            __syncthreads();
        }
        if (mode == OVERLAP) continue;
        for (int place = thread; place < size; place += THREADS) {
            const i64 index = (start ^ combine(addresses, place - thread)) - first;
            ket[index] = v[place];
            if (mode == BACKWARD) bra[index] = u[place];
        }
    }
}

// One warp a row, so that neighbouring threads read neighbouring entries.
extern "C" __global__ void csr_product(i64 rows, i64 first_row, const int* starts, const int* columns,
                                       const double* values, const double* ket, double* out) {
    const i64 row = (i64)blockIdx.x * WARPS + threadIdx.x / WARP;
    const int lane = threadIdx.x % WARP;
    double total = 0;
    if (row < rows)
        for (int at = starts[row] + lane; at < starts[row + 1]; at += WARP) total += values[at] * ket[columns[at]];
    total = warp_sum(total);
    if (row < rows && lane == 0) out[first_row + row] = total;
}

// A term of an operator, as in terms.py. It applies where `determinant & touched == emptied`.
struct Move {
    i64 touched, emptied, code, chain;
    i64 spectators;  // Where its row starts in the table of what each occupied qubit adds to its value, or -1.
};

// out += weight * (these moves) * ket, without a matrix, for the part of `size` amplitudes that starts at `first`.
// All the moves lead into one part, and `ket` is that one.
extern "C" __global__ void add_moves(i64 size, i64 first, i64 reference, const i64* flips, int count,
                                     const Move* moves, const double* values, const double* spectators,
                                     double weight, const double* ket, double* out) {
    for (i64 i = (i64)blockIdx.x * THREADS + threadIdx.x; i < size; i += (i64)gridDim.x * THREADS) {
        const i64 determinant = reference ^ combine(flips, first + i);
        double total = 0;
        for (int k = 0; k < count; k++) {
            const Move& move = moves[k];
            if ((determinant & move.touched) != move.emptied) continue;
            double value = values[k];
            for (int q = 0; move.spectators >= 0 && determinant >> q; q++)
                if (determinant >> q & 1) value += spectators[move.spectators + q];
            total += (__popcll(determinant & move.chain) & 1 ? -value : value) * ket[(i ^ move.code) & (size - 1)];
        }
        out[i] += weight * total;
    }
}

// out += by_counts[alpha electrons][beta electrons] * ket
extern "C" __global__ void add_by_counts(i64 size, i64 first, i64 reference, const i64* flips, int columns,
                                         const double* by_counts, const double* ket, double* out) {
    const i64 even_bits = 0x5555555555555555LL;
    for (i64 i = (i64)blockIdx.x * THREADS + threadIdx.x; i < size; i += (i64)gridDim.x * THREADS) {
        const i64 determinant = reference ^ combine(flips, first + i);
        out[i] += by_counts[__popcll(determinant & even_bits) * columns + __popcll(determinant & ~even_bits)] * ket[i];
    }
}

// Between a vector and a buffer that holds `lines` lines of each parcel (sharing/layouts.py), from number `start` on.
extern "C" __global__ void copy_lines(i64 size, i64 first_line, const i64* firsts, const i64* directions, i64 start,
                                      i64 lines, int inward, double* vector, double* buffer) {
    for (i64 i = (i64)blockIdx.x * THREADS + threadIdx.x; i < size; i += (i64)gridDim.x * THREADS) {
        const i64 line = firsts[i / LINE / lines] ^ combine(directions, start + i / LINE % lines);
        const i64 index = (line - first_line) * LINE + i % LINE;
        if (inward) vector[index] = buffer[i];
        else buffer[i] = vector[index];
    }
}
