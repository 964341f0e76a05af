"""Computing the energies that runs are measured against."""

from threadpoolctl import threadpool_limits

from liepool.chemistry.fci import Products, PyscfProducts, determinant_count, solve_fci
from liepool.chemistry.integrals import Integrals
from liepool.chemistry.perturbation import approximate_energies
from liepool.chemistry.reference import Reference
from liepool.simulator.estimate import MAX_ORBITALS
from liepool.system.machine import available_memory

_WORTH_THE_KERNELS = 200_000  # Determinants. PySCF has solved fewer before our kernels are loaded.


def compute_reference(integrals: Integrals, skip_fci: bool = False) -> Reference:
    """FCI, or the cheaper methods where that is skipped or too large."""
    with threadpool_limits(1, "blas"):  # Its threads would spin against those of H·ψ, and halve their speed.
        states = None if skip_fci else solve_fci(integrals, available_memory(), _products_for(integrals))
    approximations = approximate_energies(integrals) if states is None else {}
    return Reference(integrals.hf_energy, states, skip_fci, approximations)


def _products_for(integrals: Integrals) -> type[Products]:
    if determinant_count(integrals) < _WORTH_THE_KERNELS or integrals.orbitals > MAX_ORBITALS:
        return PyscfProducts
    from liepool.simulator.exact import DirectProducts

    return DirectProducts
