"""Pauli algebra on plain text, sharing nothing with the package."""

import itertools


def anticommute(a, b):
    return sum("I" not in (p, q) and p != q for p, q in zip(a, b, strict=True)) % 2 == 1


def product(a, b):
    return "".join("IXYZ"["IXYZ".index(p) ^ "IXYZ".index(q)] for p, q in zip(a, b, strict=True))


def closure(strings):
    found, frontier = set(strings), set(strings)
    while frontier:
        frontier = {product(a, b) for a in frontier for b in strings if anticommute(a, b)} - found
        found |= frontier
    return found


def all_strings(qubits):
    return ["".join(letters) for letters in itertools.product("IXYZ", repeat=qubits)]


def random_string(chance, qubits, odd_y=False):
    while True:
        string = "".join(chance.choices("IXYZ", k=qubits))
        if not odd_y or string.count("Y") % 2:
            return string


def majorana_pair(a, b, qubits):
    def majorana(k):
        return "Z" * (k // 2) + "XY"[k % 2] + "I" * (qubits - k // 2 - 1)

    return product(majorana(a), majorana(b))
