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

// The harness counts the entries that a product visits.
#ifndef VISIT
#define VISIT()
#endif

// The orbitals that the alpha electrons fill, and in the high half those of the beta ones. Negative in padding.
// The way back is alpha_codes[alpha] ^ beta_codes[beta], and only the first decides which rank holds an index.
__device__ inline i64 strings_at(i64 index, int column_bits, const i64* rows, const i64* columns) {
    const i64 row = index >> column_bits;
    return rows[2 * row] ^ columns[rows[2 * row + 1] + index - (row << column_bits)];
}

__device__ inline double with_sign(i64 bits, double value) { return __popcll(bits) & 1 ? -value : value; }

// out += H * ket by the tables of direct_tables.py, for the `size` amplitudes from `first` on. `ket` has the `held`
// ones from `visiting` on. The tables put all alpha electrons first, and `crossings` gives the sign of that.
extern "C" __global__ void add_molecule(i64 first, i64 size, i64 visiting, i64 held, int column_bits, const i64* rows,
                                        const i64* columns, const i64* alpha_codes, const i64* beta_codes,
                                        int strings, int kinds, int pairs, const int* numbers, const i64* crossings,
                                        const i64* starts, const int* targets, const double* values,
                                        const i64* link_starts, const int* link_pairs, const double* link_signs,
                                        const i64* moved, const double* integrals, const double* ket, double* out) {
    for (i64 i = (i64)blockIdx.x * THREADS + threadIdx.x; i < size; i += (i64)gridDim.x * THREADS) {
        const i64 both = strings_at(first + i, column_bits, rows, columns);
        if (both < 0) continue;
        const i64 alpha = both & 0xffffffffLL, beta = both >> 32;
        const int a = numbers[alpha], b = numbers[beta];
        double total = 0;
        for (i64 k = starts[a]; k < starts[a + 1]; k++) {
            VISIT();
            const i64 at = (alpha_codes[targets[k]] ^ beta_codes[beta]) - visiting;
            if (at >= 0 && at < held) total += with_sign(crossings[targets[k]] & beta, values[k]) * ket[at];
        }
        for (i64 k = starts[b]; visiting == first && k < starts[b + 1]; k++) {
            VISIT();
            const i64 at = (alpha_codes[alpha] ^ beta_codes[targets[k]]) - visiting;
            total += with_sign(crossings[alpha] & targets[k], values[k]) * ket[at];
        }
        for (int kind = 0; kind < kinds; kind++) {
            const i64* links = link_starts + (i64)kind * strings;
            for (i64 k = links[a]; k < links[a + 1]; k++) {
                const i64 other = alpha ^ moved[link_pairs[k]], code = alpha_codes[other], crossing = crossings[other];
                if (code < visiting || code >= visiting + held) continue;
                const double* row = integrals + link_pairs[k] * pairs;
                double sum = 0;
                for (i64 l = links[b]; l < links[b + 1]; l++) {
                    VISIT();
                    const i64 target = beta ^ moved[link_pairs[l]];
                    const double value = with_sign(crossing & target, link_signs[l] * row[link_pairs[l]]);
                    sum += value * ket[(code ^ beta_codes[target]) - visiting];
                }
                total += link_signs[k] * sum;
            }
        }
        out[i] += with_sign(crossings[alpha] & beta, total);
    }
}

// out += (weight * S² + by_counts[alpha electrons][beta electrons]) * ket, with the stretches of `add_molecule`.
// S² = Sz² + (lone electrons) / 2 + the exchanges of a lone alpha electron with a lone beta one, which have no sign.
extern "C" __global__ void add_spin(i64 first, i64 size, i64 visiting, i64 held, int column_bits, const i64* rows,
                                    const i64* columns, const i64* alpha_codes, const i64* beta_codes, double weight,
                                    int counts, const double* by_counts, const double* ket, double* out) {
    for (i64 i = (i64)blockIdx.x * THREADS + threadIdx.x; i < size; i += (i64)gridDim.x * THREADS) {
        const i64 both = strings_at(first + i, column_bits, rows, columns);
        if (both < 0) continue;
        const i64 alpha = both & 0xffffffffLL, beta = both >> 32;
        const int up = __popcll(alpha), down = __popcll(beta), lone = __popcll(alpha ^ beta);
        const double diagonal = weight * ((up - down) * (up - down) + 2 * lone) / 4 + by_counts[up * counts + down];
        double total = visiting == first ? diagonal * ket[i] : 0;
        for (i64 ups = alpha & ~beta; weight != 0 && ups; ups &= ups - 1)
            for (i64 downs = beta & ~alpha; downs; downs &= downs - 1) {
                const i64 turned = (ups & -ups) | (downs & -downs);
                const i64 at = (alpha_codes[alpha ^ turned] ^ beta_codes[beta ^ turned]) - visiting;
                if (at >= 0 && at < held) total += weight * ket[at];
            }
        out[i] += total;
    }
}

// As in string_sweeps.py: each for alpha and for beta.
struct Move {
    i64 pattern[2], flip[2], z[2];
    i64 negative, angle;
};

// One move on a space of fixed electron counts. A thread block takes a row at a time. sums is [blocks][WARPS].
extern "C" __global__ void turn_move(int mode, i64 count, i64 stride, const i64* rows, const i64* row_starts,
                                     const i64* columns, const i64* beta_codes, const Move* move, double cosine,
                                     double sine, double* bra, double* ket, double* sums) {
    double overlap = 0;
    for (i64 row = blockIdx.x; row < count; row += gridDim.x) {
        const i64 alpha = rows[2 * row];
        if ((alpha & move->flip[0]) != move->pattern[0]) continue;
        for (i64 column = threadIdx.x; column < stride; column += THREADS) {
            const i64 beta = columns[rows[2 * row + 1] + column] >> 32;
            if (beta < 0 || (beta & move->flip[1]) != move->pattern[1]) continue;
            const i64 i = row * stride + column, j = row_starts[alpha ^ move->flip[0]] + beta_codes[beta ^ move->flip[1]];
            const double sign = with_sign((alpha & move->z[0]) ^ (beta & move->z[1]), move->negative ? -1.0 : 1.0);
            const double turn = sign * sine, a = ket[i], b = ket[j];
            if (mode != OVERLAP) ket[i] = cosine * a + turn * b, ket[j] = cosine * b - turn * a;
            if (mode == FORWARD) continue;
            const double c = bra[i], d = bra[j];
            overlap += sign * (c * b - d * a);
            if (mode == BACKWARD) bra[i] = cosine * c + turn * d, bra[j] = cosine * d - turn * c;
        }
    }
    if (mode == FORWARD) return;
    overlap = warp_sum(overlap);
    if (threadIdx.x % WARP == 0) sums[blockIdx.x * WARPS + threadIdx.x / WARP] = overlap;
}

// The sums of leading.py, with a thread for each bin of each flip. `bra` has the `held` amplitudes from `first` on.
extern "C" __global__ void class_sums(i64 size, int mask_count, const i64* flips, const i64* codes, const i64* masks,
                                      int count, const i64* indices, const i64* determinants, const double* amplitudes,
                                      const double* fields, const double* heights, int qubits, const double* repulsion,
                                      double least_gap, i64 first, i64 held, const double* bra, double* sums) {
    for (i64 i = (i64)blockIdx.x * THREADS + threadIdx.x; i < size; i += (i64)gridDim.x * THREADS) {
        const i64 f = i >> mask_count, flip = flips[f];
        double slope = 0, curvature = 0;
        for (int k = 0; k < count; k++) {
            const i64 determinant = determinants[k], partner = (indices[k] ^ codes[f]) - first;
            i64 bin = f << mask_count;
            for (int m = 0; m < mask_count; m++) bin |= (__popcll(determinant & masks[f * mask_count + m]) & 1) << m;
            if (bin != i || partner < 0 || partner >= held) continue;
            double gap = 0;
            for (i64 these = flip; these; these &= these - 1) {
                const int q = __popcll((these & -these) - 1);
                gap += fields[q * count + k];
                for (i64 others = these & (these - 1); others; others &= others - 1) {
                    const int r = __popcll((others & -others) - 1);
                    gap += with_sign((determinant >> q ^ determinant >> r) & 1, repulsion[q * qubits + r]);
                }
            }
            slope -= with_sign(determinant & flip & -flip, 2 * amplitudes[k] * bra[partner]);
            curvature += 2 * amplitudes[k] * amplitudes[k] * fmax(fmax(fabs(gap), heights[k] + gap), least_gap);
        }
        sums[2 * i] = slope, sums[2 * i + 1] = curvature;
    }
}

// out += (the terms of these flips, as in pauli_matrix.py) * ket, for the `size` amplitudes that start at `first`.
// Each part of `ket` is the one that these flips pair with that part of `out`.
extern "C" __global__ void add_paulis(i64 size, i64 first, i64 part, int count, const i64* flips, const i64* starts,
                                      const i64* masks, const double* values, const double* ket, double* out) {
    for (i64 i = (i64)blockIdx.x * THREADS + threadIdx.x; i < size; i += (i64)gridDim.x * THREADS) {
        double total = out[i];
        for (int f = 0; f < count; f++) {
            double value = 0;
            for (i64 k = starts[f]; k < starts[f + 1]; k++)
                value += __popcll((first + i) & masks[k]) & 1 ? -values[k] : values[k];
            total += value * ket[i ^ (flips[f] & (part - 1))];
        }
        out[i] = total;
    }
}

// Between a vector and a buffer that holds `lines` lines of each parcel (mpi/sweeps.py), from number `start` on.
extern "C" __global__ void copy_lines(i64 size, i64 first_line, const i64* firsts, const i64* directions, i64 start,
                                      i64 lines, int inward, double* vector, double* buffer) {
    for (i64 i = (i64)blockIdx.x * THREADS + threadIdx.x; i < size; i += (i64)gridDim.x * THREADS) {
        const i64 line = firsts[i / LINE / lines] ^ combine(directions, start + i / LINE % lines);
        const i64 index = (line - first_line) * LINE + i % LINE;
        if (inward) vector[index] = buffer[i];
        else buffer[i] = vector[index];
    }
}
