"""The loops over the ones of wide, sparse vectors, against bit-by-bit definitions."""

import numpy as np

from liepool.algebra import f2


def test_wide_sparse_vectors_are_transposed_and_multiplied():
    rng, width = np.random.default_rng(0), 700
    vectors = [f2.mask(rng.integers(width, size=4).tolist()) for _ in range(150)]
    assert f2._are_sparse(vectors, width)
    assert f2.transpose(vectors, width) == [sum((v >> j & 1) << k for k, v in enumerate(vectors)) for j in range(width)]
    products = [sum(f2.parity(left & right) << k for k, right in enumerate(vectors)) for left in vectors]
    assert f2.inner_products(vectors, vectors, width) == products
