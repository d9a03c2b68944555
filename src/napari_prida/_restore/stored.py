"""A plan as plain numbers, without its PSF, so that a record can hold it."""

from dataclasses import asdict, fields, is_dataclass
from typing import Any

import numpy as np

from .._model.background import Background
from .._model.noise import Noise
from .._model.operators.depth import LayeredBlur
from .._model.operators.haze import Blur
from .._model.optics.fields import DepthSeries, KernelGrid, VaryingPsf
from .._model.photometry import Unit
from .admm import AdmmPlan
from .descent import Model
from .plan import Plan
from .poisson import PoissonPlan

OF_THE_PSF = ("grid", "kernel", "blur")


def numbers_of(part: Any) -> Any:
    """The numbers of a plan, or of a part of one."""
    if isinstance(part, Noise | Background):
        return {name: numbers_of(value) for name, value in asdict(part).items()}
    if is_dataclass(part):
        names = (field.name for field in fields(part) if field.name not in OF_THE_PSF)
        return {name: numbers_of(getattr(part, name)) for name in names}
    if isinstance(part, tuple):
        return [*map(numbers_of, part)]
    number = part.item() if isinstance(part, np.generic) else part
    return None if number == np.inf else number


def plan_of(numbers: dict[str, Any], kernel: np.ndarray, field: VaryingPsf | None) -> Plan:
    """Undo `numbers_of`. `kernel` is that of the centre, if there is a `field`."""
    own: dict[str, Any] = numbers | {
        "noise": Noise(**numbers["noise"]),
        "unit": Unit(*numbers["unit"]),
    }
    own["grid"] = field if isinstance(field, KernelGrid) else None
    if "model" not in own:
        return AdmmPlan(kernel=kernel, **own)
    blur = LayeredBlur.through(field) if isinstance(field, DepthSeries) else Blur.of(kernel)
    model = own["model"] | {"blur": blur, "noise": Noise(**own["model"]["noise"])}
    model |= {"softness": (*model["softness"],), "hidden_haze": model["hidden_haze"] or np.inf}
    model["slide"] = (*model.get("slide", (0, 0)),)
    background = own["background"] and Background(**own["background"])
    own.update(model=Model(**model), background=background)
    return PoissonPlan(**own)
