import numpy as np


def steepest(meter, *, batch=1):
    generators, angles = [], np.zeros(0)
    while True:
        order = np.argsort(-abs(meter.pool_gradients(generators, angles)).round(9), kind="stable")
        generators = generators + [meter.pool[k] for k in order[:batch]]
        angles = meter.minimise(generators, np.append(angles, np.zeros(batch)), 6)
        yield generators, angles
