"""The measurements since the last step, kept so that a killed run can retrace them at no cost.

A solver is a function of its state and of what it measures. Feeding it the same measurements again puts it
back where it was, inside an optimisation too, without knowing the optimiser's insides.
"""

from collections.abc import Callable, Sequence

import numpy as np


class Journal:
    def __init__(self, entries: Sequence[np.ndarray] = (), on_entry: Callable[[], None] = lambda: None) -> None:
        self.entries = list(entries)
        self._position = 0
        self._on_entry = on_entry

    def recall(self, label: int, angles: np.ndarray, measure: Callable[[], Sequence[float] | np.ndarray]) -> np.ndarray:
        """What `measure` gives: from the journal if the same thing was asked here before."""
        question = np.array([label, len(angles), np.sum(angles * np.cos(np.arange(len(angles))))])
        position, self._position = self._position, self._position + 1
        # Another processor may round the optimiser's steps differently, and another version take other ones.
        if position < len(self.entries) and abs(self.entries[position][:3] - question).max() > 1e-9:
            del self.entries[position:]
        if position == len(self.entries):
            self.entries.append(np.concatenate([question, measure()]))
            self._on_entry()
        return self.entries[position][3:].copy()
