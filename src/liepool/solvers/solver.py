"""What all solvers share."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

from liepool.algebra.block import Block
from liepool.algebra.tapering import Tapering
from liepool.chemistry.integrals import Integrals
from liepool.solvers.meter import Meter
from liepool.solvers.preconditioner import Scales
from liepool.solvers.settings import RunSettings
from liepool.solvers.state import State


class Solver(ABC):
    """A function from state to state, which reaches the simulator only through the meter."""

    def __init__(self, integrals: Integrals, pools: Sequence[Sequence[Block]], settings: RunSettings) -> None:
        self._integrals, self._pools, self._settings = integrals, pools, settings
        self._scales = Scales(integrals)

    @abstractmethod
    def step(self, state: State, meter: Meter) -> State: ...

    def at_target(self, state: State, meter: Meter) -> State:
        """The step from a state that already meets the target."""
        return meter.next_state(stop_reason="target_error")

    def first_state(self, inherited: State | None) -> State:
        """`inherited` is the last state of the run to start from, if there is one."""
        if inherited is None:
            return State()
        return State(
            generators=inherited.generators,
            angles=inherited.angles,
            inverse_hessian=inherited.inverse_hessian,
            places=inherited.places,
        )

    def with_layers(self, state: State, first: int) -> State:
        """With the layers from number `first` on appended, if the ansatz is fixed from the start."""
        return state

    @property
    def pool_size(self) -> int:
        return len(self._pools[0])

    def generators(self) -> set[Block]:
        """Enough of those that it may use to tell the sector that it needs."""
        everything = {generator for pool in self._pools for generator in pool}
        if not self._settings.stays_symmetric:
            return everything
        symmetric = Tapering.of(self._integrals.qubits, self._integrals.symmetries)
        return {generator for generator in everything if symmetric.keeps(generator.string.x)}
