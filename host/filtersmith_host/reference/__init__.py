"""The estimators in double precision, written from their definitions.

They share the model with the generator, and no arithmetic: whole-vector updates where it takes one
channel at a time, QR where it has UD factors, and complex steps where it has dual numbers.
"""

from filtersmith import Model
from filtersmith.model.kalman import KalmanModel
from filtersmith.model.regression import LmsModel, PerceptronModel, ProjectionModel, RlsModel
from filtersmith_host.reference.base import Reference
from filtersmith_host.reference.kalman import KalmanReference, SteadyReference
from filtersmith_host.reference.regression import (
    LmsReference,
    PerceptronReference,
    ProjectionReference,
    RlsReference,
)

__all__ = ["Reference", "reference"]


def reference(model: Model) -> Reference:
    match model:
        case KalmanModel(form="steady"):
            return SteadyReference(model)
        case KalmanModel():
            return KalmanReference(model)
        case RlsModel():
            return RlsReference(model)
        case ProjectionModel():
            return ProjectionReference(model)
        case LmsModel():
            return LmsReference(model)
        case PerceptronModel():
            return PerceptronReference(model)
    raise AssertionError(f"no reference for {model!r}")
