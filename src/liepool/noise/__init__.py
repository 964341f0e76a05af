"""What gate and readout errors make of a circuit: its energy, with and without mitigation, and its counts."""
