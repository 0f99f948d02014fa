"""Spot curves and mortality tables."""

from pathlib import Path

import numpy as np

from scaledflow.assets.reading.form import Format
from numpy.typing import NDArray


def read_curve(path: Path, form: Format) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    maturities, rates = np.loadtxt(path, delimiter=",", skiprows=1, unpack=True)
    return maturities, rates


def read_mortality(path: Path, form: Format) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    return read_curve(path, form)
