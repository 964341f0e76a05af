"""What a method is: a `Solver` that takes steps from state to state, on any `Problem` and any `Simulator`.

To add one, subclass it in a file beside this one, give it an entry in `catalogue.py`, and name it in `solve.py`.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence

from liepool.algebra.block import Block
from liepool.algebra.tapering import Tapering
from liepool.methods.meter import Meter
from liepool.methods.optimisers import Scales
from liepool.methods.settings import RunSettings
from liepool.methods.state import State
from liepool.problems.base import Problem


class Solver(ABC):
    """A function from state to state, which reaches the simulator only through the meter."""

    keeps_to_pool = False
    """The user gave the pool, so no variant of its strings may be used."""
    has_warm_start = False
    """Its first ansatz is another run's, and not a guess of its own."""

    def __init__(self, problem: Problem, pools: Sequence[Sequence[Block]], settings: RunSettings) -> None:
        self._problem, self._pools, self._settings = problem, pools, settings
        self._scales = Scales(problem)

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

    def warnings(self) -> Iterator[str]:
        """What is known beforehand to keep it from the lowest state."""
        yield from ()

    @property
    def pool_size(self) -> int:
        return len(self._pools[0])

    def generators(self) -> set[Block]:
        """Enough of those that it may use to tell the sector that it needs."""
        everything = {generator for pool in self._pools for generator in pool}
        if not self._settings.stays_symmetric:
            return everything
        symmetric = Tapering.of(self._problem.qubits, self._problem.symmetries)
        return {generator for generator in everything if symmetric.keeps(generator.string.x)}
