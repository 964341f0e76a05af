"""The measurements that a method has made, from which it resumes.

A method is a deterministic function of its state and of what it measures. So feeding it the same measurements again
puts a killed run back where it was, even inside SciPy's optimisers, and simulates nothing twice.
"""

from collections.abc import Callable, Sequence

import numpy as np

# What was asked. A pool's gradients have the pool's size as their label. Stored journals may also have −3 and −8.
EVALUATION = -1
OBSERVATION = -2
TRIAL_GRADIENT = -4
ENERGIES = -5
REFINEMENT = -6
LIKELIEST = -7
CLASS_SUMS = -9

_QUESTION_LENGTH = 3
_SAME_QUESTION = 1e-9


class Journal:
    """Each entry is a question (a label, the number of angles, and a checksum) followed by its answer."""

    def __init__(self, entries: Sequence[np.ndarray] = (), on_entry: Callable[[], None] = lambda: None) -> None:
        self.entries = list(entries)
        self.subject = 0.0
        """A checksum of the generators that are being measured, where the angles may not tell them apart."""
        self.diverged_at: int | None = None
        """The first entry that was asked for again, but of another circuit."""
        self._position = 0
        self._on_entry = on_entry

    def recall(
        self, label: int, angles: np.ndarray, measure: Callable[[], Sequence[float] | np.ndarray], shots: int = 0
    ) -> np.ndarray:
        """What `measure` gives: from the journal if the same thing was asked here before."""
        checksum = np.sum(angles * np.cos(np.arange(len(angles)))) + self.subject + np.log1p(shots)
        question = np.array([label, len(angles), checksum])
        position = self._position

        # Another processor may round the optimiser's steps differently, and another version take other ones.
        if position < len(self.entries):
            asked_before = self.entries[position][:_QUESTION_LENGTH]
            if abs(asked_before - question).max() > _SAME_QUESTION:
                del self.entries[position:]
                if asked_before[0] == label:  # New stopping rules only ask for other kinds of things.
                    self.diverged_at = position

        is_new = position == len(self.entries)
        if is_new:
            self.entries.append(np.concatenate([question, measure()]))
        self._position += 1
        if is_new:
            self._on_entry()
        return self.entries[position][_QUESTION_LENGTH:].copy()
