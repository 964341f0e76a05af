"""Reading what format 1 left unsaid. The tables here are the defaults of that format, and never change."""

from typing import Any

_DEFAULTS = {
    "preset": "default",
    "symmetries": "all",
    "z_chains": True,
    "y_placement": "cycled",
    "singles": True,
    "amplitudes": "mp2",
    "integral_threshold": 0.0,
    "amplitude_threshold": 0.0,
    "contents": "full",
    "pool_size": None,
    "seed": 0,
    "target_error": None,
    "max_evaluations": None,
    "max_parameters": 4000,
    "tolerance": 1e-6,
    "selection": "gradient",
    "growth": 0.0,
    "tetris": False,
    "inner_iterations": 6,
    "recycle_hessian": True,
    "prune": True,
    "kicks": 4,
    "method": None,
    "batch": 10,
    "layers": 5,
}
_UNSAID = {
    "skip_fci": False,
    "any_spin": True,
    "spin_penalty": 0.0,
    "orbitals": "canonical",
    "optimise_orbitals": False,
}
_PLAIN = {"prune": False, "kicks": 0}
_PAPER_POOL = {"symmetries": "spin", "z_chains": False, "y_placement": "fixed", "singles": False, "amplitudes": "vqe"}
_IMPLIED: dict[tuple[str, Any], dict[str, Any]] = {
    ("preset", "paper"): _PAPER_POOL | _PLAIN | {"inner_iterations": 40, "recycle_hessian": False},
    ("method", "qeb-adapt"): _PLAIN | {"batch": 1},
    ("method", "ceo-adapt"): _PLAIN
    | {"batch": 10_000, "tetris": True, "recycle_hessian": True, "inner_iterations": 200},
    ("selection", "gain"): {"batch": 1, "growth": 0.03, "prune": True, "recycle_hessian": True},
}


def upgraded_record(stored: dict[str, Any]) -> dict[str, Any]:
    """It does not say which settings were chosen: they are those that differ from the defaults of its day."""
    inputs = stored.get("inputs")
    if not isinstance(inputs, dict):
        return stored
    defaults = _DEFAULTS | ({"y_placement": "fixed"} if inputs.get("pool") else {})
    for (key, choice), consequences in _IMPLIED.items():
        if inputs.get(key) == choice:
            defaults |= consequences
    chosen = [key for key, default in defaults.items() if inputs.get(key, default) != default]
    if "method" not in inputs:
        return stored | {"chosen": chosen}
    return stored | {"chosen": chosen, "inputs": inputs | _UNSAID, "spin_weight": 0.0}


def blocks(generators: list[list[Any]]) -> list[list[Any]]:
    """A checkpoint listed each angle by itself, with (mask, parity) pairs and whether it joined the one before."""
    found: list[list[Any]] = []
    for qubits, x, z, conditions, joined in generators:
        own_class = sum(parity << k for k, (_, parity) in enumerate(conditions))
        if joined:
            found[-1][-1].append(own_class)
        else:
            found.append([qubits, x, z, [mask for mask, _ in conditions], [own_class]])
    return found
