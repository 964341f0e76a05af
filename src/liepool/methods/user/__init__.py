"""A user's generator function as a method. Only `loading.py` runs their code, and only for a run that has work left."""
