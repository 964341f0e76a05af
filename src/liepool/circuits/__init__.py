"""From blocks to gates: their CNOTs, on any coupling graph, and OpenQASM."""
