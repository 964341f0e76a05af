"""The determinants of a sector that have the reference's electron counts, which are all that excitations reach."""

from functools import cached_property

import numpy as np

from liepool.simulator.sector import LINE_BITS, Sector, spin_strings, xor_table


class CountSpace:
    """A matrix with a row for each alpha string, whose columns are the beta strings that the symmetries pair it with.

    A *string* is the set of orbitals that one spin fills. Strings of one *kind* have the same symmetry, and kind `k`
    of alpha pairs with kind `k` of beta. Rows are padded to a power of two, and the reference has index 0.
    """

    def __init__(self, sector: Sector) -> None:
        self.sector, self.orbitals = sector, sector.qubits // 2
        self.counts = tuple(string.bit_count() for string in spin_strings(sector.reference))
        (alpha, alpha_kinds), (beta, beta_kinds) = map(self._strings, range(2))
        kinds = np.intersect1d(alpha_kinds, beta_kinds)
        self.alpha, self.beta = alpha[np.isin(alpha_kinds, kinds)], beta[np.isin(beta_kinds, kinds)]
        """The strings, sorted by kind."""
        self.kind_of_row = np.searchsorted(kinds, alpha_kinds[np.isin(alpha_kinds, kinds)])
        widths = np.unique(beta_kinds[np.isin(beta_kinds, kinds)], return_counts=True)[1]
        self.beta_starts = np.concatenate([[0], np.cumsum(widths)])
        """Of each kind."""
        self.stride = 1 << max(LINE_BITS, int(widths.max() - 1).bit_length())
        self.size, self.grain = len(self.alpha) * self.stride, self.stride

    @cached_property
    def string_codes(self) -> tuple[np.ndarray, np.ndarray]:
        """As a sector's: by the bits of a string, where its row starts and which column it is."""
        rows, columns = np.zeros((2, 1 << self.orbitals), np.int64)
        rows[self.alpha] = np.arange(0, self.size, self.stride)
        columns[self.beta] = np.arange(len(self.beta)) - np.repeat(self.beta_starts[:-1], np.diff(self.beta_starts))
        return rows, columns

    def holds(self, alpha: np.ndarray, beta: np.ndarray) -> np.ndarray:
        has_counts = (np.bitwise_count(alpha) == self.counts[0]) & (np.bitwise_count(beta) == self.counts[1])
        return has_counts & self.sector.holds(alpha, beta)

    def cuts(self, ranks: int, least_bits: int) -> list[int]:
        """Whole rows, unless the sector is too small to share."""
        sharing = ranks if self.sector.sector_qubits > least_bits else 1
        return [-(-len(self.alpha) * min(rank, sharing) // sharing) * self.stride for rank in range(ranks + 1)]

    def _strings(self, spin: int) -> tuple[np.ndarray, np.ndarray]:
        """With their kinds. Both count from the reference's, so that it comes first."""
        own = spin_strings(self.sector.reference)[spin]
        strings = np.arange(1 << self.orbitals) ^ own
        has_count = np.bitwise_count(strings) == self.counts[spin]
        kinds = xor_table(self.sector.qubit_syndromes[spin::2])[has_count]
        order = np.argsort(kinds, kind="stable")
        return strings[has_count][order], kinds[order]


Space = Sector | CountSpace
