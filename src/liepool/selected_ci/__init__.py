"""The exact energy of a molecule that is too large for FCI, with an uncertainty. `reference.py` is where it begins."""
