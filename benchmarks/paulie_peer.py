"""Times PauLie on the strings of standard input. It needs Python 3.12, so it may run in another environment."""

import statistics
import sys
import time

from paulie import get_pauli_string

strings, times = sys.stdin.read().split(), []
for _ in range(3):
    start = time.perf_counter()
    dimension = get_pauli_string(strings).get_dla_dim()
    times.append(time.perf_counter() - start)
print(statistics.median(times), dimension)
