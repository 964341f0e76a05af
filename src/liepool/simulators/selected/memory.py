"""How many basis states the selected simulator can hold in so much memory."""

import math

from liepool.problems.base import Problem

_PROCESS_BYTES = 600_000_000  # Python, the compiler, a pool of strings and the optimiser.
_INTEGRAL_BYTES = 64  # For each of the two-electron integrals: their copies, and the weights of pairs.
_EXCITATION_BYTES = 1_000  # Of a pool: its block, its gate, its gradient and its curvature.
_TABLE_BYTES = 210  # A state's part of the tape, or its place in the table and the vectors of a replay taken whole.
_SHARD_BYTES = 120  # Its place in a replay's shard, with the letters, the tiers and the copies for gathering.
# A tape holds a third of the states with all their couplings, and a replay all states with an eighth of theirs.
_COUPLING_BYTES = 4.5
_CSR_ENTRIES_A_PAIR = 100
_STATES_TIMES_QUBITS_SQUARED = 2**36  # Then a replay of a chain of 1,000 spins takes seconds.
_LEAST_DEFAULT = 2**15


def couplings_a_state(problem: Problem) -> int:
    """A molecule has one for each pair of electrons, and a sum of Pauli strings one for each flip."""
    if problem.electrons:
        return max(1, math.comb(sum(problem.electrons), 2))
    return len({string.x for string in problem.terms()})


def bytes_a_state(problem: Problem, ranks: int = 1, as_csr: bool = False) -> int:
    """On each rank. All may come to hold every state, but they share the shards and the couplings."""
    entries = couplings_a_state(problem) * ((_CSR_ENTRIES_A_PAIR if problem.electrons else 3) if as_csr else 1)
    return round(_TABLE_BYTES + problem.qubits // 2 + (_SHARD_BYTES + _COUPLING_BYTES * entries) / ranks)


def fixed_bytes(problem: Problem) -> int:
    return _PROCESS_BYTES + (_INTEGRAL_BYTES * (problem.qubits // 2) ** 4 if problem.electrons else 0)


def pool_bytes(problem: Problem, excitations: int) -> int:
    """Of a pool of excitations, whose number grows with the fourth power of the qubits."""
    return excitations * (_EXCITATION_BYTES + problem.qubits)


def states_that_fit(problem: Problem, memory: int, ranks: int = 1, as_csr: bool = False) -> int:
    return _rounded(min((memory - fixed_bytes(problem)) // bytes_a_state(problem, ranks, as_csr), 2**28))


def default_bound(problem: Problem, room: int) -> int:
    """All that the memory holds, but for a long chain, whose replay would then take hours.

    Its gates, its terms and the words of a state all grow with its qubits, so a state costs about their square.
    """
    if problem.electrons:
        return room
    return min(room, _rounded(max(_STATES_TIMES_QUBITS_SQUARED // problem.qubits**2, _LEAST_DEFAULT)))


def _rounded(count: int) -> int:
    """Down to two binary digits, so that small changes of the free memory change no result."""
    dropped = max(0, count.bit_length() - 2)
    return max(0, count >> dropped << dropped)
