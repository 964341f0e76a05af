"""From blocks to gates: what a circuit costs, compiling it, and OpenQASM."""
