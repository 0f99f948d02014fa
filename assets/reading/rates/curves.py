"""Spot curves."""

from pathlib import Path

import numpy as np

from scaledflow.assets.reading.rates.cells import MEANT, SMOOTH, Remarks, SmallTable, TableCells, small_table
from scaledflow.assets.reading.rates.selection import CurveSelection
from scaledflow.assets.reading.rates.tenors import PER_YEAR, unit_of, years_of
from scaledflow.assets.reading.values.form import YEARS
from scaledflow.assets.reading.values.headers import key
from scaledflow.estimators.arrays import Flags, Floats
from scaledflow.estimators.errors import InputError

MAX_BARE_RATE = 0.2  # a larger one with no unit is more likely a percentage
USUAL_RATES = (-0.02, 0.1)
_NOT_SPOT = {"forward", "fwd", "par", "swap", "discount", "df"}


def read_curve(
    path: Path, form: CurveSelection, remarks: Remarks, histories_unit: str = "years"
) -> tuple[Floats, Floats]:
    """Maturities in years, ascending, and their annual effective spot rates."""
    with small_table(path, form, ["maturity", "rate"], remarks) as table:
        cells = _across(table) or table.read(["maturity", "rate"])
    years = _years(table, cells, form, histories_unit)
    cells, years = cells.only(order := np.argsort(years, kind="stable")), years[order]
    for at in np.flatnonzero(np.diff(years) == 0):
        raise InputError(
            f"{path.name}, row {cells.rows[at + 1]}: maturity {years[at]:g} is a duplicate of row {cells.rows[at]}. "
            'Keep one. If the file has several curves, pick its rows, as in where = { currency = "EUR" }.'
        )
    rates = _rates(table, cells, years)
    cells.refuse(rates <= -1, "the rate is not above -100%. Correct it.")
    if _NOT_SPOT.intersection(key(header := table.header("rate") or "").split()) and not form.compounding:
        message = f"{path.name}: the column '{header}' is read as spot rates, which its name belies; give spot rates"
        remarks.doubts.append((MEANT, f'{message}, or if they are, set compounding = "annual" beside path.'))
    if form.compounding == "continuous":
        cells.refuse(rates > 5, "the rate is above 500%. Correct it.")
        rates = np.expm1(rates)
        remarks.notes.append("Its rates are compounded continuously.")
    remarks.notes.append(f"It runs from {rates[0]:.3%} at {years[0]:.4g} to {rates[-1]:.3%} at {years[-1]:.4g} years.")
    return years, rates


def _across(table: SmallTable) -> TableCells | None:
    """A curve in one row, under tenors for headers. A blank is a tenor that was not quoted that day."""
    tenors = [header for header in table.headers if years_of(header) is not None]
    if len(tenors) < 2 or table.header("rate"):
        return None
    cells = table.read(tenors)
    if len(cells.rows) > 1:
        raise InputError(
            f"{table.label} has a curve in each of {len(cells.rows):,} rows. "
            f'Pick one beside path, as in where = {{ "{table.headers[0]}" = "..." }}.'
        )
    if not (quoted := [tenor for tenor in tenors if not cells.is_blank(tenor)[0]]):
        raise InputError(f"{table.label}, row {cells.rows[0]}: every rate is blank. Pick another row.")
    rates, texts = (np.concatenate([held[tenor] for tenor in quoted]) for held in (cells.numbers, cells.texts))
    numbers = {"maturity": np.full(len(quoted), np.nan), "rate": rates}
    return TableCells(
        table.label, cells.rows.repeat(len(quoted)), numbers, {"maturity": np.array(quoted), "rate": texts}
    )


def _years(table: SmallTable, cells: TableCells, form: CurveSelection, histories_unit: str) -> Floats:
    counts, notes = cells.numbers["maturity"], table.remarks.notes
    stated = form.time_unit or unit_of(table.unit_in_header("maturity") or table.header("maturity") or "")
    tenors = np.array([years_of(text or "") for text in cells.texts["maturity"]], float)
    years = np.where(np.isnan(counts), tenors, counts / PER_YEAR[stated or "years"])
    cells._replace(numbers={"maturity": years}).need_numbers("maturity")
    notes += ["Its maturities are tenors, such as 6M."] * bool(np.isnan(counts).any())
    notes += [f"Its maturities are in {stated}."] * (stated not in (None, "years"))
    wrong = (years < 0) | (years > YEARS)
    remedy = 'Give it in years, or set time_unit = "months" or "days" beside path.'
    cells.refuse(wrong, f"maturity {years[wrong.argmax()]:g} is not between 0 and {YEARS} years. {remedy}")
    if not (stated or table.published) and (likely := _likelier_unit(counts, histories_unit)):
        message = (
            f"{table.label}: the maturities {counts.min():g} to {counts.max():g} are read as years, and look like "
            f'{likely}; set time_unit = "{likely}" or "years" beside its path.'
        )
        table.remarks.doubts.append((MEANT, message))
    return years


def _likelier_unit(counts: Floats, histories_unit: str) -> str | None:
    """Curves in years end at a round number, such as 30, 60, 100 or 150, and thin out by fives and tens."""
    if len(counts) < 2 or (counts % 1 != 0).any():  # NaN, for a tenor, counts too
        return None
    last, long = counts.max(), counts[counts > 12]
    if histories_unit in ("months", "quarters") and last > 12 and last % PER_YEAR[histories_unit] == 0:
        return histories_unit
    by_half_years = len(long) > 1 and (long % 6 == 0).all() and (long % 5 != 0).any()
    by_half_years |= {6, 12} <= set(counts) and not {5, 10} & set(counts)
    return "months" if by_half_years or (last > 60 and last % 12 == 0) or last > 150 else None


def _rates(table: SmallTable, cells: TableCells, years: Floats) -> Floats:
    power, label, doubts = table.power("rate"), table.label, table.remarks.doubts
    rates, bare = cells.rates("rate", power)
    is_stated = bool(table.form.unit or table.published)
    odd = _out_of_line(years, rates)
    if not is_stated and not power and (high := bare & (abs(rates) > MAX_BARE_RATE)).any():
        rate = rates[high.argmax()]
        remedy = f'Is the curve in per cent? Set unit = "per cent" beside path, or write {rate:g}% or {rate / 100:g}'
        if (odd >= high).all():
            remedy = "The others are far from it, so correct the row"
        elif len(rates) > 1 and rates.min() > 0 and rates.max() <= 1.1 and rates[0] > 0.9 > rates[-1]:
            remedy = "Are they discount factors? Give spot rates"
        cells.refuse(
            high, f'the rate {rate:g} would be {rate:.0%} a year. {remedy}; if it is so, set unit = "decimal".'
        )
    for at in np.flatnonzero(odd)[:3]:
        near = " and ".join(f"{rates[n]:.2%}" for n in (at - 1, at + 1) if 0 <= n < len(rates))
        message = f"{label}, row {cells.rows[at]}: the rate {rates[at]:.2%} at {years[at]:.4g} years is far from"
        doubts.append((SMOOTH, f"{message} the {near} beside it; correct the row if that is a slip."))
    unusual = bare & ~odd & ((rates < USUAL_RATES[0]) | (rates > USUAL_RATES[1]))
    if not is_stated and not power and unusual.any():
        row, rate = cells.rows[unusual.argmax()], rates[unusual.argmax()]
        message = f"{label}, row {row}: the rate {rate:g} is read as {rate:.0%} a year, and may be {rate:g} per cent"
        doubts.append((MEANT, f'{message}; set unit = "per cent" or "decimal" beside its path.'))
    elif (huge := ~odd & (abs(rates) > 1)).any():
        message = f"{label}, row {cells.rows[huge.argmax()]}: the rate is read as {rates[huge.argmax()]:.0%} a year"
        doubts.append((MEANT, f'{message}; if it is in basis points, set unit = "basis points" beside its path.'))
    elif not is_stated and power and bare.any() and abs(cells.numbers["rate"][bare]).max() <= MAX_BARE_RATE:
        # A spreadsheet holds 0.035 in a cell that shows 3.5%.
        message = f"{label}: by its header the highest rate is {rates.max():.4%}, but the cells may be decimals"
        doubts.append((MEANT, f'{message}; set unit = "per cent" or "decimal" beside its path.'))
    return rates


def _out_of_line(years: Floats, rates: Floats) -> Flags:
    """Which rates are far from those beside them, although these agree with each other."""
    if len(rates) < 3:
        return np.zeros(len(rates), bool)
    # The two at an end are held against the next two inwards, and more loosely: a curve may be steep there.
    one, other = np.r_[1, : len(rates) - 2, len(rates) - 2], np.r_[2, 2 : len(rates), len(rates) - 3]
    least = 0.01 * np.clip(abs(years[other] - years[one]) / 2, 1, 3)
    least[[0, -1]] = 0.04
    distance = np.minimum(abs(rates - rates[one]), abs(rates - rates[other]))
    return np.asarray((distance > least) & (distance > 3 * abs(rates[one] - rates[other])))
