"""A device's counts for a plan, and the energy that they give.

The energy is the plan's constant plus each group's mean, and its variance the sum of the variances of those means.
The symmetry check first discards each shot in which a measured symmetry has the wrong value.
"""

import logging
import math
import numbers
import os
import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from liepool.algebra import f2
from liepool.algebra.block import Rotation
from liepool.shots.plan_file import Plan, PlannedGroup
from liepool.system.errors import InputError, as_path, concerning, quoted
from liepool.system.files import read_users_json

logger = logging.getLogger(__name__)

Counts = Mapping[int, int]
"""How often each outcome came. Its bit q is qubit q."""
_MAX_COUNT = 2**53
_SIGNS_AT_ONCE = 2**22
_SIGNIFICANCE = 3
"""Standard deviations."""


def read_counts(given: Any, plan: Plan) -> list[Counts]:
    """From a JSON file or its contents: for each group, what Qiskit's `get_counts` gives, or a result that has it."""
    source = "the counts"
    if isinstance(given, str | bytes | os.PathLike):
        path = as_path("counts", given)
        source, given = str(path), read_users_json(path)

    groups = len(plan.groups)
    given = _without_wrapping(given)
    if isinstance(given, Mapping) and groups == 1:  # Qiskit gives no list for one circuit.
        given = [given]
    if not isinstance(given, Iterable) or isinstance(given, Mapping | str):
        raise InputError(
            f"{source}: should be a list with the counts of each of the {groups:,} groups of {plan.source}, as "
            "Qiskit's get_counts() gives them"
        )
    given = [_without_wrapping(own) for own in given]
    if len(given) != groups:
        raise InputError(f"{source}: has the counts of {len(given):,} groups, and {plan.source} has {groups:,}")
    found = []
    for number, (own, group) in enumerate(zip(given, plan.groups, strict=True), 1):
        with concerning(f"{source}, group {number}"):
            found.append(_counts(own, group.circuit.qubits))
    return found


def _without_wrapping(given: Any) -> Any:
    """The counts in a sampler's result for one circuit, in a `BitArray`, or in a backend's `Result`."""
    if hasattr(given, "join_data"):
        given = given.join_data()
    return given.get_counts() if hasattr(given, "get_counts") else given


def _counts(given: Any, qubits: int) -> Counts:
    if not isinstance(given, Mapping):
        raise InputError(f'should be bit strings with their counts, such as {{"0011": 5}}, not {given!r:.40}')
    counts: Counter[int] = Counter()
    for key, count in given.items():
        is_number = isinstance(count, numbers.Real) and not isinstance(count, bool)
        if not is_number or not 0 <= count < _MAX_COUNT or count != int(count):
            hint = "; an error bar needs counts, and not probabilities" if is_number and abs(count) < 1 else ""
            raise InputError(
                f"the count of {quoted(str(key))} should be a whole number of shots, not {count!r:.40}{hint}"
            )
        counts[_outcome(key, qubits)] += int(count)
    if not counts.total():
        raise InputError("has no shot, and every group needs one")
    return +counts


def _outcome(key: Any, qubits: int) -> int:
    """Qiskit parts registers by spaces, and its raw results are hexadecimal."""
    if isinstance(key, str) and re.fullmatch("0x[0-9a-fA-F]+", key):
        if int(key, 16) >> qubits:
            raise InputError(f"{quoted(key)} has more bits than the plan's {qubits} qubits")
        return int(key, 16)
    if not isinstance(key, str) or not re.fullmatch("[01 ]+", key):
        raise InputError(f"{quoted(str(key))} is not a string of the bits 0 and 1")
    bits = key.replace(" ", "")
    if len(bits) != qubits:
        raise InputError(f"{quoted(key)} has {len(bits)} bits, and the plan measures all of {qubits} qubits")
    return int(bits, 2)


def energy_from(plan: Plan, counts: Sequence[Counts]) -> dict[str, Any]:
    """With the keys of `liepool measure --json`."""
    plain, checked = np.array([plan.constant, 0.0]), np.array([plan.constant, 0.0])  # A mean and its variance.
    shots, passed = np.zeros((2, len(counts)))
    for number, (group, own) in enumerate(zip(plan.groups, counts, strict=True)):
        outcomes, weights = f2.words(list(own), group.circuit.qubits), np.array(list(own.values()), float)
        values = _values(outcomes, group.terms)
        passes = _values(outcomes, group.symmetries) == len(group.symmetries)
        plain += _mean(group, values, weights)
        checked += _mean(group, values, weights * passes if passes.any() else weights)
        shots[number], passed[number] = weights.sum(), weights @ passes

    _warn_of_failures(plan, shots, passed)
    has_check = passed.any() or not plan.groups
    return {
        "energy": float(plain[0]),
        "standard_error": math.sqrt(plain[1]),
        "checked_energy": float(checked[0]) if has_check else None,
        "checked_standard_error": math.sqrt(checked[1]) if has_check else None,
        "acceptance": float(passed.sum() / shots.sum()) if plan.groups else 1.0,
        "shots": int(shots.sum()),
    }


def _warn_of_failures(plan: Plan, shots: np.ndarray, passed: np.ndarray) -> None:
    """Counts in a wrong order have the right form, so only the symmetries can give them away."""
    by_chance = 0.5 ** np.array([len(group.symmetries) for group in plan.groups])
    can_fail = by_chance < 1
    if not can_fail.any():
        return
    acceptance = passed[can_fail].sum() / shots[can_fail].sum()
    spread = _SIGNIFICANCE * np.sqrt(by_chance * (1 - by_chance) * shots)
    # Random bits would pass as often as this, and the other groups far more often.
    is_odd = can_fail & (passed <= by_chance * shots + spread) & (passed < acceptance * shots - 2 * np.sqrt(shots))
    is_all_random = passed.sum() < shots.sum() and passed.sum() <= by_chance @ shots + np.linalg.norm(spread)
    if is_all_random or is_odd.any():
        place = "" if is_all_random else f"in group {1 + is_odd.argmax()}, "
        logger.warning(
            f"{place}no more shots pass the symmetry check than random bits would: the noise has left nothing, or the "
            "counts are not in the order of the plan's groups, with qubit 0 on the right"
        )
    if passed.any() and not passed.all():
        logger.warning(f"in {np.sum(passed == 0):,} groups no shot passes the check, so all of theirs count unchecked")


def _values(outcomes: np.ndarray, terms: Sequence[Rotation]) -> np.ndarray:
    """Of a sum of Z-strings, in outcomes that are rows of `f2.words`."""
    masks = f2.words([string.z for string, _ in terms], 64 * outcomes.shape[1])
    coefficients = np.array([value for _, value in terms])
    pieces = np.array_split(outcomes, 1 + outcomes.size * len(terms) // _SIGNS_AT_ONCE)
    return np.concatenate(
        [f2.signs(np.bitwise_xor.reduce(own[:, None] & masks, axis=2)) @ coefficients for own in pieces]
    )


def _mean(group: PlannedGroup, values: np.ndarray, weights: np.ndarray) -> tuple[float, float]:
    """With its variance. A single shot shows none, and gets that of random bits."""
    shots = weights.sum()
    mean = weights @ values / shots
    if shots == 1:
        return mean, sum(value**2 for _, value in group.terms)
    return mean, weights @ (values - mean) ** 2 / (shots - 1) / shots
