"""From a molecule's entry in a configuration to its states. Each is then a molecule of its own, such as `H2O-B1`."""

import re
from typing import NamedTuple

from liepool.campaign.config import MoleculeEntry, StateEntry


class State(NamedTuple):
    entry: MoleculeEntry
    below: list[str]
    """The names of its lower roots."""


def states_of(name: str, entry: MoleculeEntry) -> dict[str, State]:
    """By name: the molecule's own state, which keeps its name, and its `states`. Lower roots are added before each."""
    own = _complete(StateEntry(irrep=entry.irrep, root=entry.root or 0, exact_energy=entry.exact_energy), entry)
    listed = {_name(name, state, own): state for state in (*(_complete(state, entry) for state in entry.states), own)}
    found = {}
    for state in (own, *listed.values()):
        roots = [state.model_copy(update={"root": root, "exact_energy": None}) for root in range(state.root + 1)]
        names = [_name(name, root, own) for root in roots]
        for root, root_name in zip(roots, names, strict=True):
            chosen = listed.get(root_name, root)
            changes = {"irrep": chosen.irrep, "root": chosen.root or None, "exact_energy": chosen.exact_energy}
            changes |= {"spin": chosen.spin} if chosen.spin != own.spin else {}
            found[root_name] = State(entry.model_copy(update=changes), names[: root.root])
    return found


def _complete(state: StateEntry, entry: MoleculeEntry) -> StateEntry:
    """Without a spin of its own, it has the molecule's, and by default its irrep too."""
    if state.spin is not None:
        return state
    return state.model_copy(update={"spin": entry.spin or 0, "irrep": state.irrep or entry.irrep})


def _name(molecule: str, state: StateEntry, own: StateEntry) -> str:
    if (state.spin, _label(state.irrep), state.root) == (own.spin, _label(own.irrep), own.root):
        return molecule
    spin = f"spin{state.spin}" if state.spin != own.spin or not (state.irrep or state.root) else ""
    return "-".join(filter(None, [molecule, spin, _label(state.irrep), f"root{state.root}" if state.root else ""]))


def _label(irrep: str | None) -> str:
    """For a folder's name. A prime becomes a p."""
    return re.sub("[^A-Za-z0-9]", "_", (irrep or "").replace('"', "''").replace("'", "p")).capitalize()
