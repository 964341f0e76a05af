"""Circuits and operators in the forms of other libraries, each imported only when asked for."""
