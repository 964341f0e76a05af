"""Everything that decides the result of a run: the options, with the defaults and the checks of their method."""

import contextlib
import math
from collections.abc import Collection
from typing import TYPE_CHECKING, Any, Self

from pydantic import field_validator, model_validator

from liepool.methods.lookup import builtin_names, checked_name, is_users, method_class
from liepool.methods.options import METHOD_OPTIONS, MethodSettings
from liepool.methods.user.options import checked_options
from liepool.problems.units import AS_GIVEN, Units
from liepool.system.errors import suggestion

if TYPE_CHECKING:  # `--help` must not wait for NumPy.
    from liepool.methods.base import Method
    from liepool.methods.pool_kinds import PoolKind

_PAPER = {"spin_penalty": 0.0, "inner_iterations": 40, "recycle_hessian": False, "prune": False, "kicks": 0}
_IGNORED_ON_SHOTS = frozenset({"target_error", "tolerance", "kicks", "recycle_hessian", "step_factor"})
"""Such a run knows neither the exact energy nor when it has converged, and has an optimiser of its own."""
_PAULI_SUM_ITERATIONS = 100
_TARGET_OVER_TOLERANCE = 100  # A large coupling must not make a run give up short of its target.


class RunSettings(MethodSettings):
    @property
    def definition(self) -> "type[Method]":
        return method_class(self.method)

    @property
    def pool(self) -> "PoolKind":
        return self.definition.pool_for(self)

    @property
    def ignored(self) -> frozenset[str]:
        unread = METHOD_OPTIONS - self.definition.options - self.pool.options
        return unread if self.shots is None else unread - {"gate_error"} | _IGNORED_ON_SHOTS

    @property
    def has_surrogate(self) -> bool:
        return bool(self.surrogate) and "surrogate" not in self.ignored

    @property
    def holds_spin(self) -> bool:
        return not self.any_spin and self.spin_penalty != 0

    @property
    def needs_fci(self) -> bool:
        return not self.skip_fci and self.exact_energy is None

    @property
    def stays_symmetric(self) -> bool:
        """Whether it only follows gradients, which generators that break a symmetry of the state never have."""
        return self.definition.follows_gradients(self) and not self.optimise_orbitals

    def for_pauli_sum(self, units: Units) -> Self:
        """With its defaults: a tolerance in its own unit, and long steps, since its reference may be a poor one."""
        given = self.model_dump(exclude_unset=True)
        iterations = given.get("inner_iterations", max(self.inner_iterations, _PAULI_SUM_ITERATIONS))
        tolerance = given.get("tolerance", self.tolerance * units.unit)
        changed = self.model_copy(update={"inner_iterations": iterations, "tolerance": tolerance})
        changed.model_fields_set.intersection_update(given)
        return changed

    def reduced(self, units: Units, chosen: Collection[str]) -> Self:
        """With the stopping rules in the units that the run works in. `chosen` names what the user has set."""
        if self.shots:  # Its energies are unknown, so a user's method that measures nothing has stalled at any of them.
            return self.model_copy(update={"target_error": None, "tolerance": math.inf})
        if units == AS_GIVEN:
            return self
        target = self.target_error and units.reduced(self.target_error)
        tolerance = units.reduced(self.tolerance)
        if target and "tolerance" not in chosen:
            tolerance = min(tolerance, target / _TARGET_OVER_TOLERANCE)
        return self.model_copy(update={"target_error": target, "tolerance": tolerance})

    def needing_molecule(self) -> list[str]:
        """Those of its choices that mean nothing for a sum of Pauli strings."""
        behind_pool = self.method if "pool_kind" in self.ignored else f"--pool-kind {self.pool_kind}"
        asked = {
            behind_pool: self.pool.needs_molecule,
            "--preset paper": self.preset == "paper",
            "--symmetries spin": self.symmetries == "spin",
            "--amplitudes vqe": self.amplitudes == "vqe",
            f"--orbitals {self.orbitals}": self.orbitals != "canonical",
            "--optimise-orbitals": self.optimise_orbitals,
            "--spin-penalty": bool(self.spin_penalty),
            "--exact-method selected-ci": self.exact_method == "selected-ci",
        }
        return [name for name, is_asked in asked.items() if is_asked]

    def obstacle_to(self, root: int) -> str | None:
        """Why it cannot reach a state that is chosen by its irrep or its root."""
        obstacles = {
            f"{self.method} begins from pairs of electrons": not self.definition.takes_any_reference,
            "--orbitals local mixes the irreps": self.orbitals == "local",
            "--any-spin would change what the roots count": self.any_spin,
            "--shots cannot measure the overlaps with lower roots": bool(self.shots and root),
            "--amplitudes vqe ranks the pool for the lowest state; add --amplitudes mp2": (
                self.amplitudes == "vqe" and self.pool.has_strings
            ),
        }
        return next((obstacle for obstacle, applies in obstacles.items() if applies), None)

    def needing_exact_simulator(self) -> str | None:
        """The first of its choices that no other simulator can follow."""
        if self.definition.needs_exact_simulator:
            return self.method
        if self.shots:
            return "--shots"
        return "--optimise-orbitals" if self.optimise_orbitals else None

    @classmethod
    def checked(cls, values: Any, place: Any = None) -> Self:
        """The `options` of a built-in method are settings like any other."""
        with contextlib.suppress(ValueError):  # The validation says what is wrong with the name.
            if isinstance(values.get("options"), dict) and not is_users(checked_name(values.get("method"))):
                others = {key: value for key, value in values.items() if key != "options"}
                known = {key: value for key, value in values["options"].items() if key in _builtin_options(others)}
                rest = {key: value for key, value in values["options"].items() if key not in known}
                values = others | known | ({"options": rest} if rest else {})
        return super().checked(values, place)

    @classmethod
    def implied_by(cls, given: dict[str, Any]) -> dict[str, Any]:
        """Later ones win."""
        implied = super().implied_by(given)
        if given.get("preset") == "paper":
            implied |= _PAPER
        with contextlib.suppress(ValueError):
            implied |= method_class(checked_name(given.get("method"))).defaults(given)
        if given.get("any_spin") is True:
            implied["spin_penalty"] = 0.0
        if given.get("recycle_hessian") is False:
            implied["prune"] = False
        elif given.get("prune") is True:
            implied["recycle_hessian"] = True
        return implied

    @field_validator("method", mode="before")
    @classmethod
    def _name(cls, given: Any) -> str:
        return checked_name(given)

    @field_validator("options", mode="before")
    @classmethod
    def _options(cls, given: Any) -> dict[str, Any]:
        return checked_options(given)

    @model_validator(mode="after")
    def _fit_together(self) -> Self:
        for key in () if is_users(self.method) else self.options:
            known = sorted(_builtin_options({"method": self.method}))
            if key in known:
                raise ValueError(f"{key} is given twice: as a setting, and among the options")
            raise ValueError(f"{self.method} has no option {key!r}{suggestion(key, known)}; it has {', '.join(known)}")
        if self.selection == "gain" and "selection" in self.ignored:
            raise ValueError("selection by gain is for mb-adapt")
        if self.simulator not in ("auto", "exact") and (choice := self.needing_exact_simulator()):
            raise ValueError(f"{choice} needs the exact simulator")
        if self.shots:
            self._check_on_shots()
        elif self.skip_fci and self.target_error and self.exact_energy is None:
            raise ValueError(
                "a target error is measured from FCI; without FCI, give the exact energy, "
                "or stop by evaluations, parameters or tolerance"
            )
        if self.any_spin and self.spin_penalty:
            raise ValueError("a spin penalty would keep a run from the lowest state of any spin")
        self.definition.check(self)
        return self

    def _check_on_shots(self) -> None:
        if not self.definition.runs_on_shots:
            able = ", ".join(name for name in builtin_names() if method_class(name).runs_on_shots)
            raise ValueError(f"{self.method} cannot run on finite shots; --shots is for {able} and your own methods")
        if self.optimise_orbitals:
            raise ValueError("--shots cannot optimise the orbitals; --orbitals natural gives good fixed ones")
        if self.amplitudes == "vqe" and self.pool.has_strings:
            raise ValueError("--shots cannot rank a pool by a noiseless VQE; add --amplitudes mp2")


def _builtin_options(values: dict[str, Any]) -> frozenset[str]:
    """The settings that the method of these values reads, and that they do not give."""
    return method_class(checked_name(values["method"])).options - values.keys()
