"""Figures of runs and scans, from tables. They know nothing of folders."""
