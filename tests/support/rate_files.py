"""Curves and tables, written as others publish them and read back as plain values."""

from scaledflow.assets.reading.rates.cells import Remarks
from scaledflow.assets.reading.rates.curves import read_curve
from scaledflow.assets.reading.rates.selection import CurveSelection, RateSelection
from scaledflow.assets.reading.rates.tables import read_rate_table

SELECT = {40: [0.001, 0.002], 41: [0.0011, 0.0022]}  # by age at issue
ULTIMATE = {42: 0.003, 43: 0.0035, 44: 0.004, 45: 0.0045}


class RateReader:
    """Reads text, bytes or a file, and keeps what was said of the last one."""

    def __init__(self, folder):
        self.folder, self.notes, self.doubts = folder, "", ""

    def curve(self, data, histories_unit="years", **form):
        years, rates = self._read(read_curve, data, CurveSelection(**form), histories_unit=histories_unit)
        return dict(zip(years.tolist(), rates.tolist(), strict=True))

    def table(self, data, of_deaths=True, **form):
        """The rates by age, or by age and the other keys."""
        table = self._read(read_rate_table, data, RateSelection(**form), of_deaths=of_deaths)
        keys = list(zip(*(key.tolist() for key in table.keys.values()), strict=True))
        return {key if len(key) > 1 else key[0]: qx for key, qx in zip(keys, table.values.tolist(), strict=True)}

    def _read(self, reader, data, form, **options):
        if isinstance(data, str | bytes):
            (self.folder / "rates").write_bytes(data.encode() if isinstance(data, str) else data)
            data = self.folder / "rates"
        found = reader(data, form, remarks := Remarks(), **options)
        self.notes, self.doubts = " ".join(remarks.notes), " ".join(message for _, message in remarks.doubts)
        return found


def csv_of(header, rows):
    return header + "\n" + "".join(",".join(map(str, row)) + "\n" for row in rows)


def xtbml(select=SELECT, ultimate=ULTIMATE, scaling=0, prologue=""):
    def table(axes, values):
        declared = "".join(f'<AxisDef id="{axis}"><AxisName>{axis}</AxisName></AxisDef>' for axis in axes)
        about = f"<MetaData><ScalingFactor>{scaling}</ScalingFactor>{declared}</MetaData>"
        return f"<Table>{about}\n<Values>{values}</Values></Table>\n"

    def axis(pairs):
        return "<Axis>" + "".join(f'<Y t="{t}">{qx * 10**scaling:.10g}</Y>\n' for t, qx in pairs) + "</Axis>"

    lines = "".join(f'<Axis t="{age}">{axis(enumerate(line, 1))}</Axis>' for age, line in select.items())
    tables = table(["Age", "Duration"], lines) * bool(select) + table(["Age"], axis(ultimate.items())) * bool(ultimate)
    about = "<ContentClassification><TableName>Made up</TableName></ContentClassification>"
    return f'\ufeff<?xml version="1.0" encoding="utf-8"?>\n{prologue}<XTbML>{about}{tables}</XTbML>'


def soa_rows(select=SELECT, ultimate=ULTIMATE):
    rows = [["Table Name:", "Made up \N{EN DASH} male"], ["Comments:", "Two lines,\nwith a comma"], []]
    blocks = [(["Age", "Duration"], select), (["Age"], {age: [qx] for age, qx in ultimate.items()})]
    for number, (axes, lines) in enumerate((block for block in blocks if block[1]), 1):
        rows += [["Table # ", number], ["Scaling Factor:", 0], ["Row, Column (if applicable)->id:", *axes], []]
        rows += [["Row\\Column", *range(1, max(map(len, lines.values())) + 1)]]
        rows += [*([age, *line] for age, line in lines.items()), []]
    return rows
