"""Users' methods that several tests share."""

import inspect

import numpy as np
from scipy.optimize import minimize


def steepest(meter, *, share=0.5):
    generators, angles = [], np.zeros(0)
    while True:
        gradients = abs(meter.pool_gradients(generators, angles, meter.pool))
        chosen = np.flatnonzero(gradients >= share * gradients.max())
        generators = generators + [meter.pool[k] for k in chosen]
        start = np.append(angles, np.zeros(len(chosen)))
        angles = minimize(lambda x, g=generators: meter.energy_and_gradient(g, x), start, jac=True).x
        yield generators, angles


def by_our_optimiser(meter, *, batch=3, iterations=8):
    generators, angles = [], np.zeros(0)
    while True:
        gradients = abs(meter.pool_gradients(generators, angles))
        order = np.argsort(-(gradients / gradients.max()).round(9), kind="stable")
        generators = generators + [meter.pool[k] for k in order[:batch]]
        angles = meter.minimise(generators, np.append(angles, np.zeros(batch)), iterations)
        yield generators, angles


def as_file(function, path):
    """Returns its name for --method."""
    path.write_text(f"import numpy as np\nfrom scipy.optimize import minimize\n\n\n{inspect.getsource(function)}")
    return f"{path}:{function.__name__}"
