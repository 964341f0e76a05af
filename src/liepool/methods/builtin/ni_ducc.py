"""NI-DUCC-VQE, the non-iterative disentangled unitary coupled cluster ansatz of the paper (arXiv 2511.22593).

    |ψ⟩ = Π_layers Π_{P in pool} exp(iθP) |reference⟩

It repeats the whole complete pool in a few layers and optimises all angles at once, so it never measures a pool.
The price is a long circuit. By default each layer has the Y of its strings in other places, as in MB-ADAPT.
"""

from collections.abc import Sequence

import numpy as np

from liepool.algebra.block import Block
from liepool.methods.base import Setup, Style
from liepool.methods.fixed_ansatz import FixedAnsatz
from liepool.methods.meter import CircuitMeter
from liepool.methods.options import MethodSettings
from liepool.methods.pool_kinds import cycled
from liepool.methods.preconditioning import Preconditioner, Scales
from liepool.methods.state import State
from liepool.system.errors import InputError


class NiDucc(FixedAnsatz):
    options = frozenset({"layers"})
    size_option = "layers"
    style = Style(2, "#D55E00", "s")

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self._layers = setup.settings.layers or 0
        self._scales = Scales(setup.problem)
        self.pools = cycled(setup.pool, setup.settings, self._layers)

    def completed(self, state: State, layers: int) -> State:
        """New generators have angles of zero.

        The layers of a warm start may lack the flips that a higher symmetry or another pool kept out of them.
        """
        inherited = list(zip(state.generators, state.gate_angles, strict=True))
        inherited_layers = np.array_split(np.arange(len(inherited)), max(1, layers))
        inherited_flips = {generator.string.x for generator in state.generators}

        gates: list[tuple[Block, float]] = []
        for layer in range(self._layers):
            if layer < len(inherited_layers):
                gates += [inherited[k] for k in inherited_layers[layer]]
            pool = self.pools[layer % len(self.pools)]
            if layer < layers:
                pool = [generator for generator in pool if generator.string.x not in inherited_flips]
            gates += [(generator, 0.0) for generator in pool]

        angles = np.append(state.orbital_angles, [angle for _, angle in gates])
        return State(generators=tuple(generator for generator, _ in gates), angles=angles)

    def preconditioner(self, generators: Sequence[Block], meter: CircuitMeter) -> Preconditioner:
        return self._scales.layered(generators, meter.orbital_pairs)

    @classmethod
    def check(cls, settings: MethodSettings) -> None:
        if settings.layers is None:
            raise ValueError("ni-ducc needs a number of layers")

    @classmethod
    def check_warm_start(cls, settings: MethodSettings, layers: int | None) -> None:
        if layers and layers > (settings.layers or 0):
            raise InputError(f"has {layers} layers, so a run that starts from it needs at least as many")


METHOD = NiDucc
