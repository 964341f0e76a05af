"""One module for each method. `--method mb-adapt` is the class `METHOD` of `mb_adapt.py`, and nothing else lists it."""
