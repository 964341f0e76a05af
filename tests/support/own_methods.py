"""Users' methods that several tests share."""

import functools
import inspect

import numpy as np
from scipy.optimize import minimize


def steepest(meter, *, share=0.5):
    ansatz, angles = [], []
    while True:
        sizes = np.abs(meter.pool_gradients(ansatz, angles))
        batch = [string for string, size in zip(meter.pool, sizes, strict=True) if size >= share * max(sizes)]
        ansatz += batch
        objective = functools.partial(meter.energy_and_gradient, ansatz)
        angles = minimize(objective, [*angles, *[0.0] * len(batch)], jac=True, method="BFGS").x
        yield ansatz, angles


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
    imports = "import functools\nimport numpy as np\nfrom scipy.optimize import minimize\n\n\n"
    path.write_text(imports + inspect.getsource(function))
    return f"{path}:{function.__name__}"
