"""A run says how it read its files, unless they are plain."""

from io import StringIO

from rich.console import Console
from support.small_book import HISTORIES, manifest, publish, write_book

from scaledflow.assets.report.terminal import print_summary


def said_by_a_run(file):
    publish(file, out := file.parent / "out")
    print_summary(manifest(out)["summary"], Console(file=(terminal := StringIO())))
    return terminal.getvalue(), (out / "report.html").read_text(encoding="utf-8")


def test_the_terminal_and_the_report_say_what_was_not_plain(tmp_path):
    file = write_book(tmp_path)
    terminal, report = said_by_a_run(file)
    assert "Read as" not in terminal
    assert "curve.csv: It runs from 2.000% at 1 to 3.000% at 10 years." in report

    (tmp_path / "curve.csv").write_text("maturity,rate (%)\n12M,2\n10Y,3\n")
    (tmp_path / "histories.csv").write_text(f"{HISTORIES}Total,,,7\n")
    for said in said_by_a_run(file):
        assert "The last row of histories.csv is a total, and was left out." in said
        assert "Its maturities are tenors, such as 6M. Its rates are per cent." in said
