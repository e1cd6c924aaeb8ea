"""Any surrogate as the local model that `adaptive` fits."""

import dataclasses

from jgpso.models.base import Surrogate
from jgpso.models.local.model import Local, LocalModel
from jgpso.models.warped import Warped


def localised(surrogate: Surrogate) -> LocalModel:
    """A warp of the inputs is one of the cube, so it comes before the local frame."""
    if isinstance(surrogate, Warped) and surrogate.inputs is not None:
        inner = dataclasses.replace(surrogate, inputs=None) if surrogate.values else surrogate.surrogate
        return dataclasses.replace(localised(inner), inputs=surrogate.inputs)
    return surrogate if isinstance(surrogate, LocalModel) else Local(surrogate=surrogate)
