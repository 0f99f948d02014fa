"""What is doubtful in a table of human mortality: its unit, and a rate far from its neighbours."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from scaledflow.assets.reading.rates.cells import MEANT, SMOOTH, Remarks
from scaledflow.assets.reading.rates.selection import POWERS
from scaledflow.estimators.arrays import Floats, Ints
from scaledflow.estimators.formulas.lookups import UserTable

TOO_HIGH, TOO_LOW = 25, 1 / 200  # times the usual rate
SPIKE, LEAST_SPIKE = 5, 0.002  # times both neighbours, and by this much


def usual_qx(ages: Floats) -> Floats:
    """A yardstick for the order of magnitude: 0.0008 at 25, 0.004 at 50 and 0.06 at 80."""
    return np.minimum(0.0005 + 0.00003 * 1.1**ages, 0.5)


def likely_unit(ages: Floats, values: Floats) -> str:
    """For a table whose rates are too high to be probabilities."""
    fitting = [unit for unit in ("per cent", "per mille", "per 100000") if values.max() <= 10 ** POWERS[unit]]
    closed = [unit for unit in fitting if values.max() == 10 ** POWERS[unit]]
    level = np.log10(max(np.median(values / usual_qx(ages)), 1))
    return min(closed or fitting or ["per 100000"], key=lambda unit: abs(POWERS[unit] - level))


def review_mortality(table: UserTable, is_stated: bool, power: int, remarks: Remarks) -> None:
    """`power` is that of the unit it was read in, and `is_stated` whether the user gave that."""
    ages, qx = table.keys["age"], table.values
    ratios = np.where((ages >= 15) & (qx > 0) & (qx < 1), qx / usual_qx(ages), np.nan)
    if known := np.count_nonzero(~np.isnan(ratios)):
        at = np.argsort(ratios)[known // 2]
        place = f"{table.name}, row {table.rows[at]}: qx is read as {qx[at]:.3g} at age {ages[at]:g}"
        if ratios[at] > TOO_HIGH and not is_stated:
            unit = likely_unit(ages, qx)
            remedy = f'set unit = "{unit}" or "decimal" beside its path'
            remarks.doubts.append((MEANT, f"{place}, far above usual mortality, and may be {unit}; {remedy}."))
        elif ratios[at] < TOO_LOW and power:
            remedy = 'if its cells are probabilities already, set unit = "decimal" beside its path'
            remarks.doubts.append((MEANT, f"{place}, far below usual mortality; {remedy}."))
    for before, at, after in list(_spikes(table))[:3]:
        message = (
            f"{table.name}, row {table.rows[at]}: qx {qx[at]:g} at age {ages[at]:g} is far from the {qx[before]:g} "
            f"and {qx[after]:g} beside it; correct the row if that is a slip."
        )
        remarks.doubts.append((SMOOTH, message))


def telling_labels(table: UserTable) -> list[str]:
    """The columns of text that tell apart the rows of one age and duration, such as sex and unlike lx."""
    cells = [table.keys[name].tolist() for name in ("age", "duration") if name in table.keys]
    labels = {name: len(set(texts)) for name, texts in table.keys.items() if texts.dtype == object}
    telling, distinct = [], len(set(zip(*cells, strict=True)))
    for name in sorted(labels, key=labels.__getitem__):
        is_label = labels[name] < len(table.rows) or distinct == 1
        if is_label and (more := len(set(zip(*cells, table.keys[name], strict=True)))) > distinct:
            cells, distinct = [*cells, table.keys[name]], more
            telling.append(name)
    return telling


def age_lines(table: UserTable) -> list[Ints]:
    """For each duration and set of labels, the places of its rows by age."""
    lines = defaultdict(list)
    keys = [table.keys[name] for name in (*telling_labels(table), "duration") if name in table.keys]
    for at in np.argsort(table.keys["age"], kind="stable"):
        lines[tuple(column[at] for column in keys)].append(at)
    return [np.array(line) for line in lines.values()]


def _spikes(table: UserTable) -> Iterator[Ints]:
    """The place of a rate that is out of line, between those of the two ages nearest to it."""
    for line in age_lines(table):
        qx = table.values[line]
        middle, low, high = qx[1:-1], np.minimum(qx[:-2], qx[2:]), np.maximum(qx[:-2], qx[2:])
        is_high = (middle > SPIKE * high) & (middle > high + LEAST_SPIKE)
        is_low = (middle < low / SPIKE) & (middle < low - LEAST_SPIKE)
        yield from (line[at : at + 3] for at in np.flatnonzero(is_high | is_low))
        for three in (line[[1, 0, 2]], line[[-2, -1, -3]]) if len(line) > 2 else ():
            near, end = table.values[three[::2]].max(), table.values[three[1]]
            # Infants die often, and a 1 closes a table.
            if max(SPIKE * near, near + LEAST_SPIKE) < end < 1 and table.keys["age"][three[1]] > 1:
                yield three
