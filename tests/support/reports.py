"""Reading the page, the workbook and the terminal's summary."""

import io
import json
import re
from html import unescape

from python_calamine import CalamineWorkbook
from rich.console import Console

from scaledflow.assets.report import print_summary


def first_screen(reported):
    return unescape(re.search("<header>(.*)</header>", reported.html, re.DOTALL)[1])


def figure(reported, title):
    return re.search(f"<h3>{title}</h3>(.*?)</figure>", reported.html, re.DOTALL)[1]


def cells(reported, title):
    return [re.findall("<td.*?>(.*?)</td>", row) for row in re.findall("<tr><td.*</tr>", figure(reported, title))]


def layers(reported, title):
    spec = json.loads(re.search('json">(.*)</script>', figure(reported, title))[1])
    return [layer["data"]["values"][0] for layer in spec["layer"]]


def sheet(reported, name):
    return CalamineWorkbook.from_path(reported.folder / "report.xlsx").get_sheet_by_name(name).to_python()


def printed(reported):
    console = Console(file=io.StringIO(), width=60)
    print_summary(reported.summary, console)
    return console.file.getvalue()
