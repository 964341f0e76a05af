"""Folders of results: what made them, checkpoints and records, and the jobs that fill them."""
