"""The Kalman filter and RLS once more, with the covariance algebra done on whole arrays.

All that concerns single values (expressions, missing samples, gates, params) is inherited from
the scalar estimators. The results agree with theirs to rounding error, and not bit for bit.
"""

from __future__ import annotations

from filtersmith.errors import ModelError
from filtersmith.estimators.arrays.forms import FORMS
from filtersmith.estimators.arrays.kalman import ArrayKalmanFilter
from filtersmith.estimators.arrays.rls import ArrayLeastSquares
from filtersmith.ir.plan import Plan, trace_arrays
from filtersmith.model.base import Model
from filtersmith.model.kalman import KalmanModel
from filtersmith.model.regression import RlsModel


class NoArrayForm(ModelError):
    """`key` is the one in the model file that rules it out, and `what` describes its value."""

    def __init__(self, key: str, what: str) -> None:
        super().__init__(f"{key}: {what} has no array form")
        self.key, self.what = key, what


def arrange(model: Model, wide: bool) -> Plan:
    match model:
        case RlsModel() if model.window:
            raise NoArrayForm("window", "a moving window")
        case RlsModel(P0=None):
            raise NoArrayForm("start", "an exact start")
        case KalmanModel() | RlsModel() if model.form not in FORMS:
            raise NoArrayForm("form", f"the {model.form} form")
        case KalmanModel():
            return trace_arrays(
                lambda b: ArrayKalmanFilter(model, b).describe(), model.params, wide
            )
        case RlsModel():
            return trace_arrays(
                lambda b: ArrayLeastSquares(model, b).describe(), model.params, wide
            )
    raise NoArrayForm("kind", f'kind = "{model.kind}"')
