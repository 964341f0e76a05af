"""What a run solves. base.py says what a problem is, and a molecule and a sum of Pauli strings are one each."""
