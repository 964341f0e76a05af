"""Applying a circuit to the basis states that it gives weight to, on all threads and ranks.

A gate turns a pair of states only if one's amplitude passes that gate's *floor*. The states are dealt out to shards
(`shards.py`). Threads take pairs of shards, and ranks send each other the letters of the gates that cross between them.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from liepool.algebra import f2
from liepool.simulators.kernels.jit import kernel
from liepool.simulators.kernels.threads import in_parallel, new_tickets
from liepool.simulators.ranks import ALONE, Ranks
from liepool.simulators.selected import shards as steps
from liepool.simulators.selected.shards import AMPLITUDE, ANSWER, ASK, FINISH, KEY, STATE, Plan, Shards
from liepool.simulators.selected.table import Table, keys_of, lot_of
from liepool.simulators.selected.tape import MASKS, Gates, Tape
from liepool.simulators.selected.tiers import Tiers

PAIRS_A_STATE = 40
"""What a tape may hold, for each basis state that its bound allows."""
_FEW_STATES = 2**14
"""So many are not worth dealing out, nor reserving all the memory for."""
_MAX_SHARDS_A_RANK = 64
_SPARE_ROOM, _SPARE_STATES = 1.25, 1024
"""A shard has so much more than its even share."""
_GATES_BETWEEN_CHECKS = 256
"""Of whether the states still fit, for which all ranks must meet."""
_OPERATIONS_A_STATE = 256
"""About what a whole circuit spends on each of its states."""
_NEXT_RESERVATION = 0.75
"""As a share of one that the system has refused."""


class Team(NamedTuple):
    """Who shares the work."""

    threads: int = 1
    """Of each rank."""
    ranks: Ranks = ALONE


LONE = Team()


class Work(NamedTuple):
    """Some gates, and the basis state that they are applied to."""

    qubits: int
    reference: int
    gates: Gates
    angles: np.ndarray
    floors: np.ndarray
    grains: np.ndarray
    """At most the floors. The weight that a gate leaves below its floor is counted in units of their squares."""
    max_pairs: int
    """Of its tape. With 0 there is none."""


class Recorded:
    """The state after the gates. With several ranks, each holds a part, and all must make the same calls."""

    def __init__(self, shards: Shards, qubits: int, size: int, left_out: np.ndarray, tape: Tape, ranks: Ranks) -> None:
        self.qubits = qubits
        self.size = size
        self.left_out = left_out
        """The weight that each gate should have turned, and did not."""
        self.tape = tape
        self._members = [own[:held] for own, held in zip(shards.members, shards.counts[:, steps.SIZE], strict=True)]
        self._slots = [own[:used] for own, used in zip(shards.slots, shards.counts[:, steps.SLOTS], strict=True)]
        self._width = shards.members.shape[2]
        self._ranks = ranks

    def whole(self) -> tuple[Table, np.ndarray]:
        """The states and their amplitudes, if one shard holds them all."""
        (members,), (slots,) = self._members, self._slots
        return Table(members[:, STATE:].copy(), members[:, KEY].copy(), slots), _amplitudes(members)

    @functools.cached_property
    def gathered(self) -> tuple[Table, np.ndarray]:
        """The same from any shards, by their keys, on every rank."""
        return self.sample(0.0)

    def sample(self, cutoff: float) -> tuple[Table, np.ndarray]:
        """The states whose amplitude passes `cutoff` times their lot, by their keys, on every rank."""
        taken = {}

        def take(worker: int, workers: int) -> None:
            for shard in range(worker, len(self._members), workers):
                taken[shard] = self._members[shard][_passing(self._members[shard], cutoff)]

        in_parallel(take, 8 * self.size)
        own = np.concatenate([np.zeros((0, self._width), np.int64), *taken.values()])
        members = self._ranks.gathered(own)
        members = members[np.argsort(members[:, KEY])]
        return Table.of(members[:, STATE:].copy(), self.qubits), _amplitudes(members)


def record(work: Work, max_states: int, team: Team) -> Recorded | None:
    """None if the states do not fit. No team changes a bit of the result, but a tape needs the `LONE` one."""
    # Most calls need little, so a small lone table comes first.
    small = work._replace(max_pairs=min(work.max_pairs, PAIRS_A_STATE * _FEW_STATES))
    found = _Recorder(small, min(max_states, _FEW_STATES), LONE).run()
    if found or (max_states <= _FEW_STATES and small.max_pairs == work.max_pairs):
        return found
    recorder = _Recorder(work, max_states, team)
    found = recorder.run()
    if found is None and recorder.is_uneven:
        del recorder  # Its memory is needed.
        return _Recorder(work, max_states, LONE).run()
    return found


class _Recorder:
    """Shard s is the (s mod n)-th of rank ⌊s/n⌋. The ranks that hold some are a power of two, and so is n."""

    def __init__(self, work: Work, max_states: int, team: Team) -> None:
        self.is_uneven = False
        """One shard ran out of room while the others had enough."""
        self._work = work
        self._max_states = max_states
        self._ranks = team.ranks

        # A thread takes a pair of shards.
        wanted = 2 * team.threads if team.threads > 1 else 1
        self._shards_a_rank = min(2 ** math.ceil(math.log2(wanted)), _MAX_SHARDS_A_RANK)
        holders = 2 ** (team.ranks.size.bit_length() - 1)
        self._total = self._shards_a_rank * holders
        own = self._shards_a_rank if team.ranks.rank < holders else 0
        room = max_states if self._total == 1 else int(_SPARE_ROOM * max_states / self._total) + _SPARE_STATES

        # Reserved addresses cost nothing until they are used, except under `ulimit -v`. Less will mostly do.
        self._share_reserved = 1.0
        while not self._reserve(own, room):
            self._share_reserved *= _NEXT_RESERVATION

        gates, reference = work.gates, self._tiers.reference
        self._plan = Plan(
            gates,
            np.cos(work.angles),
            np.sin(work.angles),
            work.floors,
            work.grains,
            self._tiers.tier_for(work.grains),
            classes_from_reference=gates.classes ^ _parities(gates.words[:, MASKS:] & reference),
            shifts=self._shard_of(gates.keys),
        )

    def run(self) -> Recorded | None:
        work, counts = self._work, self._shards.counts
        self._put_reference()
        size = 1
        for first in range(0, len(work.angles), _GATES_BETWEEN_CHECKS):
            stop = min(first + _GATES_BETWEEN_CHECKS, len(work.angles))
            if len(counts):
                self._apply(np.arange(first, stop), max(size, _FEW_STATES))
            own = counts[:, [steps.SIZE, steps.IS_FULL]].sum(axis=0, dtype=float)
            size, full_shards = map(int, self._ranks.total(own))
            if full_shards or size > self._max_states:
                if self._share_reserved < 1 and size <= self._max_states:
                    raise MemoryError
                self.is_uneven = self._total > 1 and size <= self._max_states
                return None

        left_out = self._ranks.total(self._shards.left_out.sum(axis=0, dtype=float)) * work.grains**2
        tape = self._tape._replace(pairs=self._tape.pairs[: counts[:, steps.PAIRS].sum()])
        return Recorded(self._shards, work.qubits, size, left_out, tape, self._ranks)

    def _reserve(self, shards: int, room: int) -> bool:
        """False if the system refuses the addresses, and a smaller share is worth a try."""
        work, gates = self._work, len(self._work.angles)
        room, pairs = (math.ceil(self._share_reserved * count) for count in (room, work.max_pairs))
        reference = f2.words([work.reference], work.qubits)[0]
        masked_qubits = work.qubits if work.gates.words[:, MASKS:].any() else 0
        try:
            self._shards, self._tiers, self._tape = (
                Shards.empty(shards, room, len(reference), gates, has_inbox=self._ranks.size > 1),
                Tiers.serving(work.grains, reference, masked_qubits, shards, room),
                Tape(np.empty((pairs, 2), np.int32), np.zeros(gates + 1 if pairs else 0, np.int64)),
            )
        except MemoryError:
            if room <= _FEW_STATES and pairs <= _FEW_STATES:
                raise
            return False
        return True

    def _shard_of(self, keys: np.ndarray) -> np.ndarray:
        """Each bit is a key's parity under a random mask."""
        if self._total == 1:
            return np.zeros(len(keys), np.int64)
        masks = np.random.default_rng(0).integers(2**64, size=self._total.bit_length() - 1, dtype=np.uint64)
        return _parities((keys.view(np.uint64)[:, None] & masks)[:, :, None])

    def _put_reference(self) -> None:
        reference = self._tiers.reference
        keys = keys_of(reference[None], self._work.qubits)
        rank, shard = divmod(int(self._shard_of(keys)[0]), self._shards_a_rank)
        if rank == self._ranks.rank:
            steps.put(self._shards, self._tiers, shard, keys[0])

    def _apply(self, gates: np.ndarray, size: int) -> None:
        """`size` is that of the whole state so far, which tells how many threads are worth waking."""
        shards, tickets = self._shards, new_tickets()
        operations_a_row = 0 if self._shards_a_rank == 1 else _OPERATIONS_A_STATE * size // len(self._work.angles)
        for schedule in self._schedules(gates):
            tickets[:] = 0
            arguments = tickets, shards, self._tiers, self._plan, schedule, *self._tape
            in_parallel(steps.take_steps, operations_a_row * len(schedule), *arguments)

            gate, last_steps = schedule[-1].tolist()
            if last_steps == ASK:
                self._carry(gate, shards.outbox, shards.inbox)
            elif last_steps == ANSWER:
                self._carry(gate, shards.inbox, shards.outbox)

    def _schedules(self, gates: np.ndarray) -> list[np.ndarray]:
        """Rows of a gate and its steps, from one exchange between ranks to the next."""
        is_crossing = self._plan.shifts[gates] >= self._shards_a_rank
        # A gate that crosses between ranks has a row for each step, and any other one row for all three.
        own_steps = np.where(is_crossing[:, None], [ASK, ANSWER, FINISH], [ASK | ANSWER | FINISH, 0, 0]).ravel()
        rows = np.column_stack([np.repeat(gates, 3), own_steps])[own_steps > 0]
        ends_in_mail = (rows[:, 1] == ASK) | (rows[:, 1] == ANSWER)
        return np.split(rows, 1 + np.flatnonzero(ends_in_mail))

    def _carry(self, gate: int, source: np.ndarray, target: np.ndarray) -> None:
        """Each shard's letters go to the box of its partner, on another rank."""
        rank_shift, shift = divmod(int(self._plan.shifts[gate]), self._shards_a_rank)
        sent = [box[: box[0, 0] + 1] for box in source]
        received = [target[shard ^ shift] for shard in range(self._shards_a_rank)]
        self._ranks.swap(self._ranks.rank ^ rank_shift, sent, received)


def _parities(words: np.ndarray) -> np.ndarray:
    """For each matrix of words, the number whose bit k is the parity of its row k."""
    ones = np.bitwise_count(words.view(np.uint64)).sum(axis=2, dtype=np.int64)
    return (ones & 1) @ (1 << np.arange(words.shape[1]))


def _amplitudes(members: np.ndarray) -> np.ndarray:
    return members[:, AMPLITUDE].copy().view(np.float64)


@kernel
def _passing(members: np.ndarray, cutoff: float) -> np.ndarray:
    amplitudes, passes = members.view(np.float64), np.empty(len(members), np.bool_)
    for place in range(len(members)):
        passes[place] = abs(amplitudes[place, AMPLITUDE]) >= cutoff * lot_of(members[place, KEY])
    return passes
