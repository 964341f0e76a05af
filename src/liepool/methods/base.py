"""What a method is: a class that says what it needs, and takes steps from one `State` to the next.

It reaches the simulator only through a `CircuitMeter`, and knows nothing of files or MPI ranks. Of the exact energy it
learns only whether a state meets the run's target: the optimisers stop there, and tUPS prunes by that.

To add one, put a module in `builtin/` that names its class `METHOD`.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any, ClassVar, Literal, NamedTuple

from liepool.algebra.block import Block
from liepool.methods.meter import CircuitMeter
from liepool.methods.on_shots.meter import ShotMeter
from liepool.methods.options import MethodSettings
from liepool.methods.pool_kinds import STRINGS, PoolKind
from liepool.methods.state import State
from liepool.problems.base import Problem
from liepool.problems.units import AS_GIVEN, Units

SizeOption = Literal["batch", "layers"] | None


class Setup(NamedTuple):
    """What a method is given."""

    problem: Problem
    """In the run's `units`, as the stopping rules of the `settings` are too."""
    settings: MethodSettings
    pool: Sequence[Block] = ()
    """The certified pool, its core or the user's pool, if the method's kind of pool has strings."""
    is_pool_given: bool = False
    units: Units = AS_GIVEN
    users_problem: Problem | None = None
    """In the user's own units."""
    function: Callable[..., Any] | None = None
    """The user's, if the method is one."""


class Style(NamedTuple):
    """How its runs are drawn. The colours are Okabe and Ito's, which colour-blind readers can tell apart."""

    place_in_legend: int
    colour: str
    marker: str


class Method(ABC):
    options: ClassVar[frozenset[str]]
    """The settings that it reads, of `options.METHOD_OPTIONS`, besides those of its pool."""
    pool_kind: ClassVar[PoolKind] = STRINGS
    size_option: ClassVar[SizeOption] = None
    """The setting that labels its runs in tables."""
    style: ClassVar[Style | None] = None

    needs_exact_simulator: ClassVar[bool] = False
    is_baseline: ClassVar[bool] = False
    """It is counted as its authors do: doubles of 13 CNOTs, and no spin penalty."""
    follows_coupling: ClassVar[bool] = False
    """It chooses its gates by what they cost on the coupling graph. The others are only counted there."""
    brings_generators: ClassVar[bool] = False
    """It may use any generator, and not only those of its `pools`, so it can also start from any method's ansatz."""
    shortens_at_target: ClassVar[bool] = False
    """It goes on after it has met the target, so tables count its shortest accurate circuit and not its first."""
    resumes_from_state: ClassVar[bool] = True
    """A `State` holds all that it knows between two steps. If not, it resumes by repeating all its steps."""

    takes_any_reference: ClassVar[bool] = True
    """It can begin from an excited determinant, and keep its irrep."""
    runs_on_shots: ClassVar[bool] = False
    """It has `step_on_shots`."""

    pools: Sequence[Sequence[Block]]
    """Those that it draws from, in turn."""
    syndromes: tuple[int, ...] = ()
    """See `Layout.syndromes`. Without them, its blocks take their usual circuits."""

    def __init__(self, setup: Setup) -> None:
        self.problem = setup.problem
        self.settings = setup.settings

    @abstractmethod
    def step(self, state: State, meter: CircuitMeter) -> State:
        """If it changes the ansatz, it must `record` the new one."""

    def step_on_shots(self, state: State, meter: ShotMeter) -> State:
        """Its step in a run with `--shots`. It may only use the meter's estimates."""
        raise NotImplementedError

    def at_target(self, state: State, meter: CircuitMeter) -> State:
        """The step from a state that already meets the target."""
        return state.stopped("target_error")

    def first_state(self) -> State:
        return State()

    def warm_state(self, inherited: State, layers: int) -> State:
        """The first state of a run that starts from another's last. That one had so many layers, or 0."""
        return replace(inherited, step=0, objectives=(), stop_reason=None, pace=None)

    def generators(self) -> set[Block]:
        """Enough of those that it may use to tell the sector that it needs."""
        return {generator for pool in self.pools for generator in pool}

    def warnings(self) -> Iterator[str]:
        """What is known beforehand to keep it from the lowest state."""
        yield from ()

    # What is asked of it before there is a run.

    @classmethod
    def defaults(cls, given: dict[str, Any]) -> dict[str, Any]:
        """Its own, which may depend on the settings that the user has `given`."""
        return {}

    @classmethod
    def defaults_for(cls, sector_qubits: int, settings: MethodSettings) -> dict[str, Any]:
        """Those that depend on the problem's size. They are stored with the run, and its summary shows them."""
        return {}

    @classmethod
    def check(cls, settings: MethodSettings) -> None:
        """Raise `ValueError` if these settings do not suit it."""
        return

    @classmethod
    def check_warm_start(cls, settings: MethodSettings, layers: int | None) -> None:
        """Raise `InputError` if it cannot start from an ansatz of so many layers. None stands for an empty one."""
        return

    @classmethod
    def pool_for(cls, settings: MethodSettings) -> PoolKind:
        return cls.pool_kind

    @classmethod
    def follows_gradients(cls, settings: MethodSettings) -> bool:
        """Whether an angle only ever leaves zero along its gradient, and never at random."""
        return False
