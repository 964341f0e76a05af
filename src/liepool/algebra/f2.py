"""Linear algebra over F2 on packed bits: a vector is a Python integer of any length."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

# With fewer bits, or more ones among them, NumPy is quick enough.
_MIN_SPARSE_WIDTH = 500
_MIN_BITS_PER_ONE = 100


def parity(vector: int) -> int:
    return vector.bit_count() & 1


def signs(vectors: np.ndarray) -> np.ndarray:
    """(−1) to the parity of each."""
    return 1.0 - 2.0 * (np.bitwise_count(vectors) & 1)


def set_bits(vector: int) -> Iterator[int]:
    """The positions of the ones, lowest first."""
    while vector:
        lowest = vector & -vector
        yield lowest.bit_length() - 1
        vector ^= lowest


def mask(positions: Iterable[int]) -> int:
    """The sum of the unit vectors at `positions`; a position given twice cancels."""
    total = 0
    for position in positions:
        total ^= 1 << position
    return total


def combine(vectors: Sequence[int], selection: int) -> int:
    """The sum of the vectors that the bits of `selection` pick."""
    total = 0
    while selection:
        index = selection.bit_length() - 1
        total ^= vectors[index]
        selection ^= 1 << index
    return total


def unpack(vectors: Sequence[int], width: int) -> np.ndarray:
    """A 0/1 matrix with one row a vector."""
    size = (width + 7) // 8
    raw = np.frombuffer(b"".join(vector.to_bytes(size, "little") for vector in vectors), np.uint8)
    return np.unpackbits(raw.reshape(len(vectors), size), axis=1, count=width, bitorder="little")


def pack(matrix: np.ndarray) -> list[int]:
    """The inverse of `unpack`."""
    return [int.from_bytes(row.tobytes(), "little") for row in np.packbits(matrix, axis=1, bitorder="little")]


def transpose(vectors: Sequence[int], width: int) -> list[int]:
    """Bit `k` of entry `j` is bit `j` of `vectors[k]`."""
    if _are_sparse(vectors, width):
        columns = np.zeros((width, (len(vectors) + 7) // 8), np.uint8)
        for k, vector in enumerate(vectors):
            columns[list(set_bits(vector & (1 << width) - 1)), k // 8] |= 1 << k % 8
        return [int.from_bytes(column.tobytes(), "little") for column in columns]
    return pack(unpack(vectors, width).T)


def inner_products(left: Sequence[int], right: Sequence[int], width: int) -> list[int]:
    """Bit `j` of entry `i` is `left[i] · right[j]`."""
    if _are_sparse(left, width):
        transposed = transpose(right, width)
        return [combine(transposed, vector) for vector in left]
    # Sums of up to 2^24 ones are exact in float32, and BLAS beats a loop over pairs.
    columns = unpack(right, width).astype(np.float32).T
    products: list[int] = []
    for start in range(0, len(left), 1024):
        rows = unpack(left[start : start + 1024], width).astype(np.float32)
        products += pack((rows @ columns).astype(np.int32) & 1)
    return products


def _are_sparse(vectors: Sequence[int], width: int) -> bool:
    """Whether a loop over their ones beats NumPy's over all their bits, as for the strings of a long chain."""
    if width <= _MIN_SPARSE_WIDTH:
        return False
    ones = sum(map(int.bit_count, vectors))
    return _MIN_BITS_PER_ONE * ones < len(vectors) * width


class Span:
    """The span of the vectors added so far, which remembers how each member is made from them."""

    def __init__(self, vectors: Iterable[int] = ()) -> None:
        self._rows: dict[int, tuple[int, int]] = {}  # leading bit → (row, the added vectors it sums)
        self._added = 0
        self.independent: list[int] = []
        """The positions, in order of addition, of the vectors that enlarged the span."""
        self.dependencies: list[int] = []
        """A basis of the selections of added vectors that sum to zero."""
        for vector in vectors:
            self.add(vector)

    @property
    def rank(self) -> int:
        return len(self._rows)

    def add(self, vector: int) -> bool:
        """Add a vector, and say whether it enlarged the span."""
        remainder, selection = self._reduce(vector)
        selection |= 1 << self._added
        if remainder:
            self._rows[remainder.bit_length()] = remainder, selection
            self.independent.append(self._added)
        else:
            self.dependencies.append(selection)
        self._added += 1
        return bool(remainder)

    def solve(self, vector: int) -> int | None:
        """A selection of added vectors that sums to `vector`, if there is one."""
        remainder, selection = self._reduce(vector)
        return None if remainder else selection

    def __contains__(self, vector: int) -> bool:
        return self.solve(vector) is not None

    def _reduce(self, vector: int) -> tuple[int, int]:
        selection = 0
        while row := self._rows.get(vector.bit_length()):
            vector ^= row[0]
            selection ^= row[1]
        return vector, selection


def independent(vectors: Iterable[int]) -> list[int]:
    """The positions of the vectors that are no sum of earlier ones. Unlike a `Span`, it keeps nothing of the others."""
    rows: dict[int, int] = {}
    positions = []
    for position, vector in enumerate(vectors):
        while row := rows.get(vector.bit_length()):
            vector ^= row
        if vector:
            rows[vector.bit_length()] = vector
            positions.append(position)
    return positions


def rank(vectors: Iterable[int]) -> int:
    return len(independent(vectors))


def null_space(vectors: Sequence[int], width: int) -> list[int]:
    """A basis of the vectors orthogonal to all of `vectors`.

    The highest bit of each basis vector is set in no other, and the basis depends on the span alone.
    """
    return Span(transpose(vectors, width)).dependencies


def xor_table(values: np.ndarray) -> np.ndarray:
    """For each selection of the values, by its bits, their XOR."""
    table = np.zeros((1, *values.shape[1:]), values.dtype if len(values) else np.int64)
    for value in values:
        table = np.concatenate([table, table ^ value])
    return table


def words(vectors: Sequence[int], width: int) -> np.ndarray:
    """For work on many vectors at once: a row of 64-bit words for each, the lowest bits first."""
    if width <= 64:
        return np.array(vectors, np.uint64).view(np.int64).reshape(-1, 1)
    size = 8 * -(-width // 64)
    raw = bytearray().join(vector.to_bytes(size, "little") for vector in vectors)
    return np.frombuffer(raw, np.int64).reshape(len(vectors), size // 8)


def mapped(rows: np.ndarray, images: Sequence[int], width: int) -> np.ndarray:
    """The linear map that takes bit `k` to `images[k]`, of `width` bits, on rows of `words`."""
    columns, of_bits = np.ascontiguousarray(rows).view(np.uint8), words(images, width)
    result = np.zeros((len(rows), of_bits.shape[1]), np.int64)
    for byte in range(-(-len(images) // 8)):
        result ^= xor_table(of_bits[8 * byte : 8 * byte + 8])[columns[:, byte]]
    return result
