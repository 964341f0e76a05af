"""The options of `liepool noise` and `liepool sample`, which are also the keywords of a `Run`'s methods."""

from typing import Any, Self

from pydantic import Field

from liepool.system.settings import Settings

MAX_GATE_ERROR = 15 / 16
MAX_READOUT_ERROR = 1 / 2
"""At these two, nothing of the state is left."""
MAX_SHOTS = 10**10


class DeviceOptions(Settings):
    gate_error: float | None = Field(None, ge=0, le=MAX_GATE_ERROR)
    """The total probability of the 15 two-qubit Pauli errors after each CNOT."""
    readout_error: float | None = Field(None, ge=0, le=MAX_READOUT_ERROR)
    """The probability of a misread bit; by default none, or the calibration's."""
    seed: int = Field(0, ge=0)
    """The same one gives the same result."""

    @classmethod
    def of_keywords(cls, **given: Any) -> Self:
        return cls.checked(given, lambda location: str(location[0]))


class NoiseOptions(DeviceOptions):
    precision: float = Field(0.01, ge=1e-4, le=0.5)
    """The standard error of the simulation, as a share of the energy's rise."""


class SampleOptions(DeviceOptions):
    shots: int = Field(ge=1, le=MAX_SHOTS)
    """Their number, over all groups if there is a plan."""
