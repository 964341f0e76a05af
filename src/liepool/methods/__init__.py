"""The VQE methods, as functions from state to state. No file is opened here."""
