"""The forms in which a sum of Pauli strings is saved. `pauli_file` tells them apart."""
