"""Putting a simulator together from a space of amplitudes, a device, a Hamiltonian and the ranks that share them."""

import logging
from collections.abc import Collection, Sequence

from pydantic import BaseModel

from liepool.algebra.block import Block
from liepool.chemistry.integrals import Integrals
from liepool.simulator.count_space import CountSpace, Space
from liepool.simulator.cpu import cosets
from liepool.simulator.cpu.backend import CpuBackend
from liepool.simulator.cpu.csr import CsrHamiltonian
from liepool.simulator.cpu.direct import DirectCi
from liepool.simulator.execution import Execution
from liepool.simulator.resources import choose_hamiltonian
from liepool.simulator.sector import LINE_BITS, Sector
from liepool.simulator.sharing import orders
from liepool.simulator.sharing.csr import SharedCsr
from liepool.simulator.sharing.exchange import Exchange
from liepool.simulator.sharing.ranks import ALONE, Ranks
from liepool.simulator.simulator import Objective, Parts, Simulator
from liepool.system.progress import stage

logger = logging.getLogger(__name__)


class _Recipe(BaseModel):
    """With the integrals, all that a rank needs to build its part."""

    flips: Sequence[int]
    keeps_counts: bool
    execution: Execution
    objective: Objective


@stage("Hamiltonian")
def assemble(
    integrals: Integrals,
    generators: Collection[Block],
    execution: Execution | None = None,
    ranks: Ranks = ALONE,
    objective: Objective | None = None,
) -> Simulator:
    """A simulator for circuits of generators like these. Called on rank 0, while the others `serve`."""
    sector = Sector.shared_by(integrals, generators)
    is_kept = keeps_counts(generators)
    execution = choose_hamiltonian(integrals, sector.sector_qubits, execution or Execution(), ranks, is_kept)
    recipe = _Recipe(flips=sector.flips, keeps_counts=is_kept, execution=execution, objective=objective or Objective())
    if ranks.size == 1:
        return _build(Simulator, integrals, recipe, ranks)
    with ranks.exchanging():
        numbers = {name: getattr(integrals, name) for name in ("constant", "one_body", "two_body", "alpha", "beta")}
        orders.send(ranks, "build", recipe=recipe.model_dump_json(), **numbers)
        simulator = _build(orders.Leader, integrals, recipe, ranks)
    if not simulator.exchange.is_shared:
        logger.info(f"a sector of {sector.sector_qubits} qubits is too small to share, so rank 0 holds it")
    return simulator


def keeps_counts(generators: Collection[Block]) -> bool:
    return bool(generators) and all(block.count_keeping_patterns() is not None for block in generators)


def serve(ranks: Ranks) -> None:
    """The whole life of a rank other than 0."""
    while order := orders.receive(ranks):
        if order["call"] == "build":
            counts = int(order["alpha"]), int(order["beta"])
            integrals = Integrals(float(order["constant"]), order["one_body"], order["two_body"], *counts)
            recipe = _Recipe.model_validate_json(str(order["recipe"]))
            follower = orders.Follower(_build(Simulator, integrals, recipe, ranks))
        else:
            follower.obey(order)


def _build(kind: type[Simulator], integrals: Integrals, recipe: _Recipe, ranks: Ranks) -> Simulator:
    sector = Sector(integrals.qubits, recipe.flips, integrals.reference)
    if recipe.execution.device == "cpu":
        return kind(integrals, _on_cpu(integrals, sector, recipe, ranks), recipe.objective)
    ranks.gpu()
    from liepool.simulator.cuda.backend import on_gpu

    return kind(integrals, on_gpu(integrals, sector, recipe.execution, ranks), recipe.objective)


def _on_cpu(integrals: Integrals, sector: Sector, recipe: _Recipe, ranks: Ranks) -> Parts:
    is_csr = recipe.execution.hamiltonian == "csr"
    space: Space = CountSpace(sector) if recipe.keeps_counts and not is_csr else sector
    exchange = Exchange(ranks, space.cuts(ranks.size, LINE_BITS + cosets.COSET_BITS))
    backend, direct = CpuBackend(space, exchange), DirectCi(integrals, space, exchange)
    hamiltonian = SharedCsr(integrals, sector, backend, exchange, CsrHamiltonian) if is_csr else direct
    return Parts(sector, space, exchange, backend, hamiltonian, direct)
