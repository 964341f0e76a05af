"""Energies and gradients of circuits. base.py says what a simulator is, and each folder is one."""
