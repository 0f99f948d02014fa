"""Every estimator, by the name that a valuation file uses. To add one, write its file and list it here."""

from scaledflow.estimators.methods.cmaj import CMAJ
from scaledflow.estimators.methods.forward import FORWARD
from scaledflow.estimators.methods.saj import SAJ
from scaledflow.estimators.methods.separable import SEPARABLE
from scaledflow.estimators.methods.twodaj import TWO_DIMENSIONAL

ESTIMATORS = {estimator.name: estimator for estimator in (SAJ, CMAJ, TWO_DIMENSIONAL, SEPARABLE, FORWARD)}
