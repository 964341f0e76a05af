"""Figures of runs and scans, from tables. They open no folder."""
