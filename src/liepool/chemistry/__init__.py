"""From a molecule to its integrals, their symmetries and the FCI reference."""
