"""Every estimator, by the name that a valuation file uses. To add one, write its file and list it here."""

from scaledflow.estimators.cmaj import CMAJ
from scaledflow.estimators.forward import FORWARD
from scaledflow.estimators.saj import SAJ
from scaledflow.estimators.separable import SEPARABLE
from scaledflow.estimators.twodaj import TWO_DIMENSIONAL

ESTIMATORS = {estimator.name: estimator for estimator in (SAJ, CMAJ, TWO_DIMENSIONAL, SEPARABLE, FORWARD)}
