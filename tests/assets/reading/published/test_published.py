"""Each publisher's layout, with made-up figures."""

import csv
import io
import math
import zipfile

import pytest
import xlsxwriter
from support.rate_files import SELECT, ULTIMATE, soa_rows, xtbml

from scaledflow.estimators.errors import InputError

# By attained age and completed years.
BY_ATTAINED_AGE = {(40, 0): 0.001, (41, 1): 0.002, (41, 0): 0.0011, (42, 1): 0.0022}
BY_ATTAINED_AGE |= {(age, 2): qx for age, qx in ULTIMATE.items()}
LIFE_TABLE = """\
Nowhere, Life tables (period 1x1), Females\tLast modified: 01 Jan 2024;  Methods Protocol: v6 (2017)

  Year          Age         mx       qx    ax      lx      dx      Lx       Tx     ex
  2019          109     0.70000  0.51852  0.50     100      52      74      134   1.34
  2019          110+    0.80000  1.00000  1.25      48      48      60       60   1.25
  2020          109     0.60000  0.46154  0.50     100      46      77      154   1.54
  2020          110+    0.70000  1.00000  1.43      54      54      77       77   1.43
"""
DEATH_RATES = """\
Nowhere, Death rates (period 1x1), \tLast modified: 01 Jan 2024;  Methods Protocol: v6 (2017)

  Year          Age             Female            Male           Total
  2020          108             0.600000        0.700000        0.620000
  2020          109             0.650000        1.500000        0.700000
  2020          110+            0.700000               .        0.700000
"""


def workbook(**sheets):
    with xlsxwriter.Workbook(file := io.BytesIO()) as book:
        for name, rows in sheets.items():
            sheet = book.add_worksheet(name)
            for number, cells in enumerate(rows):
                sheet.write_row(number, 0, cells)
    return file.getvalue()


def text(rows):
    csv.writer(file := io.StringIO()).writerows(rows)
    return file.getvalue().encode("cp1252")


def eiopa_rows(adjustment=0.0):
    rows = [[], [None, "Main menu", "Euro", "Denmark"], [None, None, "EUR_31_12_2024_SWP", "DK_31_12_2024_SWP"]]
    parameters = {"Coupon_freq": 1, "LLP": 20, "Convergence": 40, "UFR": 3.3, "alpha": 0.11, "CRA": 10, "VA": None}
    rows += [[None, name, value, value] for name, value in parameters.items()]
    return rows + [[None, years, 0.02 + adjustment, years / 10_000 + adjustment] for years in range(1, 151)]


EIOPA = workbook(Main_Menu=[["Term structures"]], RFR_spot_no_VA=eiopa_rows(), RFR_spot_with_VA=eiopa_rows(0.002))
DANISH = {"sheet": "RFR_spot_no_VA", "columns": {"rate": "denmark"}}


def test_eiopa_s_workbook_gives_a_country_s_rates_without_its_parameters(rates):
    with zipfile.ZipFile(packed := io.BytesIO(), "w") as archive:
        archive.writestr("EIOPA_RFR_20241231_Term_Structures.xlsx", EIOPA)
        archive.writestr("EIOPA_RFR_20241231_PD_Cod.xlsx", workbook(Other=[[1]]))
    for data, more in ((EIOPA, {}), (packed.getvalue(), {"table": "*Term_Structures*"}), (text(eiopa_rows()), {})):
        assert rates.curve(data, **DANISH, **more) == {years: years / 10_000 for years in range(1, 151)}
        assert "DK_31_12_2024_SWP" in rates.notes
        assert not rates.doubts


@pytest.mark.parametrize(
    ("form", "message"),
    [
        ({"columns": {"rate": "Denmark"}}, "'RFR_spot_no_VA', 'RFR_spot_with_VA'. Set sheet"),
        ({"sheet": "RFR_spot_no_VA"}, "a curve for each of 'Euro', 'Denmark'"),
        (DANISH | {"columns": {"rate": "Danmark"}}, "no column 'Danmark'.*'Denmark'"),
    ],
)
def test_eiopa_s_sheet_and_country_are_never_guessed(rates, form, message):
    with pytest.raises(InputError, match=message):
        rates.curve(EIOPA, **form)


SOA_FORMS = {
    "xtbml": xtbml,
    "xtbml per thousand": lambda *tables: xtbml(*tables, scaling=3),
    "csv": lambda *tables: text(soa_rows(*tables)),
    "workbook": lambda *tables: workbook(Sheet1=soa_rows(*tables)),
}


@pytest.mark.parametrize("form", SOA_FORMS)
def test_select_rows_are_by_age_at_issue_and_count_years_from_one(rates, form):
    assert rates.table(SOA_FORMS[form](SELECT, ULTIMATE)) == BY_ATTAINED_AGE
    assert "age at issue" in rates.notes
    assert not rates.doubts
    assert rates.table(SOA_FORMS[form]({}, ULTIMATE)) == ULTIMATE
    assert rates.table(SOA_FORMS[form](SELECT, ULTIMATE), table=2) == ULTIMATE


def test_a_short_select_row_goes_on_at_the_ultimate_rates(rates):
    assert rates.table(xtbml({40: [0.001, 0.002], 41: [0.0011]})) == BY_ATTAINED_AGE | {(42, 1): ULTIMATE[42]}


def test_select_rates_alone_are_doubted(rates):
    rates.table(xtbml(SELECT, {}))
    assert "no ultimate ones" in rates.doubts


@pytest.mark.parametrize(
    "doctype",
    [
        '<!DOCTYPE XTbML [<!ENTITY a "0.001"><!ENTITY b "&a;&a;">]>',
        '<!DOCTYPE XTbML [<!ENTITY b SYSTEM "beside.txt">]>',
        '<!DOCTYPE XTbML SYSTEM "beside.txt">',
    ],
)
def test_xml_with_a_document_type_is_refused(rates, tmp_path, doctype):
    (tmp_path / "beside.txt").write_text("0.001")
    with pytest.raises(InputError, match=r"DOCTYPE.*entities"):
        rates.table(xtbml(prologue=doctype).replace(">0.001<", ">&b;<"))


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (xtbml()[:-40], "cut short"),
        (xtbml().replace('t="44"', 't="43"'), "duplicate of row"),
        (xtbml().replace("0.0035", "n/k"), "'n/k' is no number"),
        ("<html><body>Not found</body></html>", "not XTbML"),
        (LIFE_TABLE, 'table for each Year.*where = { Year = "2020" }'),
        (LIFE_TABLE[:-20], "row 7: expected 10 columns"),
    ],
)
def test_a_faulty_download_is_refused(rates, data, message):
    with pytest.raises(InputError, match=message):
        rates.table(data)


def test_a_year_of_the_human_mortality_database(rates):
    found = rates.table(LIFE_TABLE, where={"Year": 2020})
    assert {key[0]: qx for key, qx in found.items()} == {109: 0.46154, 110: 1}
    assert "Nowhere, Life tables (period 1x1), Females" in rates.notes
    assert not rates.doubts


def test_its_death_rates_are_forces(rates):
    found = rates.table(DEATH_RATES, where={"Year": 2020}, columns={"qx": "Male"})
    assert {key[0]: qx for key, qx in found.items()} == pytest.approx(
        {108: 1 - math.exp(-0.7), 109: 1 - math.exp(-1.5)}
    )
