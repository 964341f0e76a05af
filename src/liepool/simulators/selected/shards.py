"""Applying a gate to a state that is dealt out to *shards*, each a hash table of its own.

A state's shard is a few parities of its key. They are linear, so a gate takes all states of one shard to one other,
and such a pair of shards needs no third. Each does three steps:

    ask      for each state whose amplitude a passes the gate's floor, write a *letter* with a to its partner
    answer   look up each partner or add it, turn its amplitude b, and put the old b in the letter
    finish   turn a

A partner that passes the floor has written a letter too, and is turned when that comes back. So no order among the
states matters, and any number of shards gives the same bits. `recording.py` carries the letters between ranks.
"""

from typing import NamedTuple, Self

import numpy as np

from liepool.simulators.kernels.intrinsics import highest_bit, prefetch
from liepool.simulators.kernels.jit import inline, lean_kernel
from liepool.simulators.kernels.threads import first_ticket, next_ticket, wait_for
from liepool.simulators.selected.table import home_of, lot_of, slot_of
from liepool.simulators.selected.tape import FLIP, Gates, flip_sign
from liepool.simulators.selected.tiers import Tiers, list_class, promote

ASK, ANSWER, FINISH = 1, 2, 4
"""The steps, as bits."""
AMPLITUDE, KEY, STATE = 0, 1, 2
"""The columns of a shard's member and of a letter."""
_PLACE = KEY
"""An answer has the partner's place there."""
SIZE, SLOTS, PAIRS, IS_FULL = 0, 1, 2, 3
"""The columns of `counts`."""
_COUNTS = 16  # Keeps two shards out of one cache line.
_AHEAD = 8  # Look-ups between a prefetch and its use.
_FIRST_SLOTS = 256


class Plan(NamedTuple):
    """For each gate."""

    gates: Gates
    cosines: np.ndarray
    sines: np.ndarray
    floors: np.ndarray
    grains: np.ndarray
    """The weight that stays below a floor is counted in units of the grain's square."""
    tiers: np.ndarray
    classes_from_reference: np.ndarray
    """Its class XOR the reference's."""
    shifts: np.ndarray
    """A shard's partner has its number XOR this."""


class Shards(NamedTuple):
    """A row for each of this rank's shards. The system provides their memory only as it gets used."""

    counts: np.ndarray
    members: np.ndarray
    slots: np.ndarray
    outbox: np.ndarray
    """Its first row has the number of the letters, which follow."""
    inbox: np.ndarray
    """For letters from another rank."""
    senders: np.ndarray
    """The places of the states that have written them."""
    left_out: np.ndarray
    """By gate, in grains."""

    @classmethod
    def empty(cls, count: int, room: int, words: int, gates: int, has_inbox: bool) -> Self:
        width = STATE + words
        return cls(
            counts=np.zeros((count, _COUNTS), np.int64),
            members=np.empty((count, room, width), np.int64),
            slots=np.empty((count, max(_FIRST_SLOTS, 1 << (2 * room).bit_length())), np.int32),
            outbox=np.empty((count, room + 1, width), np.int64),
            inbox=np.empty((count, room + 1 if has_inbox else 0, width), np.int64),
            senders=np.empty((count, room), np.uint32),
            left_out=np.zeros((count, gates), np.int64),
        )


@lean_kernel
def put(shards: Shards, tiers: Tiers, shard: int, key: int) -> None:
    """Give the reference, which has this key, an amplitude of one. It gets a letter, like any other state."""
    letters = shards.outbox[shard]
    letters[0, 0], letters[1, KEY] = 1, key
    letters.view(np.float64)[1, AMPLITUDE] = 1.0
    for word, bits in enumerate(tiers.reference):
        letters[1, STATE + word] = bits
    cosine, sine, floor = 0.0, 1.0, np.inf  # A quarter turn hands over all of the letter's amplitude.
    _answer(shards, tiers, shard, letters, cosine, sine, floor)


@lean_kernel
def take_steps(
    worker: int,
    workers: int,
    tickets: np.ndarray,
    shards: Shards,
    tiers: Tiers,
    plan: Plan,
    schedule: np.ndarray,
    pairs: np.ndarray,
    starts: np.ndarray,
) -> None:
    """A row of `schedule` is a gate and its steps. A ticket is one row for one pair of shards.

    `pairs` and `starts` get the tape of a lone shard, unless they are empty.
    """
    in_a_pair = min(2, len(shards.counts))
    tickets_a_row = len(shards.counts) // in_a_pair
    ticket = first_ticket(tickets)
    while ticket < len(schedule) * tickets_a_row:
        row, number = divmod(ticket, tickets_a_row)
        g, steps = schedule[row, 0], schedule[row, 1]
        shift = plan.shifts[g] % len(shards.counts)  # The higher bits are the rank's.
        both = _pair_of_shards(number, shift)

        wait_for(tickets, row * tickets_a_row)
        for k in range(in_a_pair if steps & ASK else 0):
            _ask(shards, tiers, plan, both[k], g)
        for k in range(in_a_pair if steps & ANSWER else 0):
            shard = both[k]
            letters = shards.outbox[shard ^ shift] if steps & ASK else shards.inbox[shard]
            _answer(shards, tiers, shard, letters, plan.cosines[g], plan.sines[g], plan.floors[g])
        for k in range(in_a_pair if steps & FINISH else 0):
            _finish(shards, tiers, plan, both[k], g)
        if len(starts):
            _add_to_tape(shards, plan, g, pairs)
            starts[g + 1] = shards.counts[0, PAIRS]
        ticket = next_ticket(tickets)


@inline
def _pair_of_shards(number: int, shift: int) -> tuple[int, int]:
    """Of all pairs whose numbers differ by `shift`. Shards that are their own partners are paired with a neighbour."""
    difference = max(shift, 1)
    bit = 1 << highest_bit(difference)
    first = number // bit * 2 * bit + number % bit  # The number, with a zero inserted at that bit.
    return first, first ^ difference


@lean_kernel
def _ask(shards: Shards, tiers: Tiers, plan: Plan, shard: int, g: int) -> None:
    """It also counts the weight ψ² that the gate leaves below its floor, as `⌈ψ²/grain² − lot⌉` for each state.

    Some of those states are turned after all, by a letter from their partner, so it errs on the high side.
    The count is right on average, and it is zero unless ψ²/lot passes grain². So the tiers list the states by that.
    """
    members, letters, senders = shards.members[shard], shards.outbox[shard, 1:], shards.senders[shard]
    amplitudes, states, sent = members.view(np.float64), members[:, STATE:], letters.view(np.float64)
    words, signs, key, floor = plan.gates.words, plan.gates.signs, plan.gates.keys[g], plan.floors[g]
    per_grain = plan.grains[g] ** -2

    candidates = list_class(tiers, shard, plan.tiers[g], words[g], plan.classes_from_reference[g], senders)
    count = left_out = 0
    for k in range(candidates):
        prefetch(members, np.int64(senders[min(k + 2 * _AHEAD, candidates - 1)]) * members.shape[1])
        place = senders[k]
        amplitude = amplitudes[place, AMPLITUDE]
        if abs(amplitude) <= floor:
            left_out += int(np.ceil(amplitude**2 * per_grain - lot_of(members[place, KEY])))
            continue
        senders[count] = place
        sent[count, AMPLITUDE] = flip_sign(words, signs, g, states, place) * amplitude
        letters[count, KEY] = members[place, KEY] ^ key
        for word in range(states.shape[1]):
            letters[count, STATE + word] = states[place, word] ^ words[g, FLIP, word]
        count += 1
    shards.outbox[shard, 0, 0] = count
    shards.left_out[shard, g] = left_out


@lean_kernel
def _answer(
    shards: Shards, tiers: Tiers, shard: int, mail: np.ndarray, cosine: float, sine: float, floor: float
) -> None:
    letters, members, count = mail[1:], shards.members[shard], mail[0, 0]
    amplitudes, keys, sent = members.view(np.float64), members[:, KEY], letters.view(np.float64)
    states, size = members[:, STATE:], shards.counts[shard, SIZE]
    largest_size = min(size + count, len(members))
    if 2 * largest_size >= shards.counts[shard, SLOTS]:
        _add_slots(shards, shard, largest_size)
    slots = shards.slots[shard, : shards.counts[shard, SLOTS]]

    # A look-up misses the cache twice, first for its slot and then for the member.
    for k in range(min(2 * _AHEAD, count)):
        prefetch(slots, home_of(slots, letters[k, KEY]))
    for k in range(count):
        later, soon = min(k + 2 * _AHEAD, count - 1), min(k + _AHEAD, count - 1)
        prefetch(slots, home_of(slots, letters[later, KEY]))
        prefetch(members, np.int64(slots[home_of(slots, letters[soon, KEY])]) * members.shape[1])
        slot = slot_of(keys, slots, letters[k, KEY])
        if slots[slot] < 0:
            if size == len(members):  # The attempt has failed, but other ranks go on until they hear of it.
                shards.counts[shard, IS_FULL] = 1
                sent[k, AMPLITUDE] = 0.0
                continue
            for column in range(KEY, members.shape[1]):
                members[size, column] = letters[k, column]
            slots[slot], amplitudes[size, AMPLITUDE] = size, 0.0
            size += 1
        place = np.uint32(slots[slot])
        old = amplitudes[place, AMPLITUDE]
        if abs(old) <= floor:
            new = amplitudes[place, AMPLITUDE] = cosine * old + sine * sent[k, AMPLITUDE]
            promote(tiers, shard, states, place, new**2 / lot_of(keys[place]))
        sent[k, AMPLITUDE], letters[k, _PLACE] = old, place
    shards.counts[shard, SIZE] = size


@lean_kernel
def _finish(shards: Shards, tiers: Tiers, plan: Plan, shard: int, g: int) -> None:
    members, senders = shards.members[shard], shards.senders[shard, : shards.outbox[shard, 0, 0]]
    amplitudes, states, answers = members.view(np.float64), members[:, STATE:], shards.outbox[shard].view(np.float64)
    words, signs, cosine, sine = plan.gates.words, plan.gates.signs, plan.cosines[g], plan.sines[g]
    for k, place in enumerate(senders):
        old = amplitudes[place, AMPLITUDE]
        new = cosine * old - sine * flip_sign(words, signs, g, states, place) * answers[k + 1, AMPLITUDE]
        amplitudes[place, AMPLITUDE] = new
        if abs(new) > abs(old):
            promote(tiers, shard, states, place, new**2 / lot_of(members[place, KEY]))


@lean_kernel
def _add_to_tape(shards: Shards, plan: Plan, g: int, pairs: np.ndarray) -> None:
    """Where both states have written, the pair is listed for the one with the positive sign."""
    states, letters, used = shards.members[0, :, STATE:], shards.outbox[0], shards.counts[0, PAIRS]
    answers, words, signs, floor = letters.view(np.float64), plan.gates.words, plan.gates.signs, plan.floors[g]
    for k, place in enumerate(shards.senders[0, : letters[0, 0]]):
        is_first = flip_sign(words, signs, g, states, place) > 0
        if not is_first and abs(answers[k + 1, AMPLITUDE]) > floor:
            continue
        if used == len(pairs):
            shards.counts[0, IS_FULL] = 1
            break
        own, partner = np.int64(place), letters[k + 1, _PLACE]
        pairs[used, 0], pairs[used, 1] = (own, partner) if is_first else (partner, own)
        used += 1
    shards.counts[0, PAIRS] = used


@lean_kernel
def _add_slots(shards: Shards, shard: int, size: int) -> None:
    """Use more than twice as many as this size, and fill them anew."""
    shards.counts[shard, SLOTS] = max(_FIRST_SLOTS, 4 << highest_bit(size | 1))
    slots, keys = shards.slots[shard, : shards.counts[shard, SLOTS]], shards.members[shard, :, KEY]
    slots[:] = -1
    held = shards.counts[shard, SIZE]
    for place in range(held):
        prefetch(slots, home_of(slots, keys[min(place + 2 * _AHEAD, held - 1)]))
        slot = home_of(slots, keys[place])
        while slots[slot] >= 0:
            slot = (slot + np.uint64(1)) & np.uint64(len(slots) - 1)
        slots[slot] = place
