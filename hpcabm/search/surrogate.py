"""The settings of shared simulation, which `studies/shared` carries out."""

from typing import Literal

from pydantic import Field

from hpcabm.search.cma import Cma


class Surrogate(Cma):
    """Where the emulator fails its check, this is the CMA-ES that takes over."""

    tolerance: float = Field(0.25, gt=0)
    """The largest error of the emulator that passes, as a share of a standard error."""
    refinements: int = Field(3, ge=1, le=8)
    fallback: Literal["cmaes", "none"] = "cmaes"
