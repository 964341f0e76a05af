"""Recognise free fermions: strings that anticommute like the edges of a graph that share an end."""

from collections.abc import Sequence

from liepool.algebra.f2 import mask, set_bits


def root_edges(rows: Sequence[int]) -> list[int] | None:
    """For each string of a connected set, its edge as a mask of two vertices; None if there is no such graph.

    Strings with equal neighbourhoods get the same edge, and a triangle is read as three vertices.
    """
    representative = {row: i for i, row in enumerate(rows)}
    kept = mask(representative.values())
    neighbours = {i: rows[i] & kept for i in set_bits(kept)}

    # The edges at one vertex are a clique. Two adjacent edges and their common neighbours are that
    # clique, but for an edge that closes a triangle, which touches no other common neighbour.
    first = next(iter(neighbours))
    second = next(set_bits(neighbours[first]))
    common = neighbours[first] & neighbours[second]
    closing = [1 << i for i in set_bits(common) if not neighbours[i] & common]
    for left_out in [*closing[:2], 0]:
        if edges := _grow(neighbours, 1 << first | 1 << second | common ^ left_out):
            return [edges[representative[row]] for row in rows]
    return None


def _grow(neighbours: dict[int, int], first_clique: int) -> dict[int, int] | None:
    """One vertex fixes all: the neighbours of an edge that are not at one end are at the other."""
    cliques, known = [first_clique], {first_clique}
    edges = dict.fromkeys(neighbours, 0)
    for vertex, clique in enumerate(cliques):
        for i in set_bits(clique):
            others = clique ^ 1 << i
            edges[i] |= 1 << vertex
            if others & ~neighbours[i] or edges[i].bit_count() > 2:
                return None
            far_end = neighbours[i] ^ others | 1 << i
            if far_end not in known:
                known.add(far_end)
                cliques.append(far_end)
    return edges
