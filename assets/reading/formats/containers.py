"""Tell a file's form from its first bytes, for systems export text as .xls and much else as .dat."""

import re

_MARKS = {
    "parquet": rb"PAR1",
    "duckdb": rb"(?=.{0,99}\0).{8}DUCK",
    "sqlite": rb"SQLite format 3\0",
    "arrow": rb"ARROW1\0\0|FEA1\0\0\0\0|\xff\xff\xff\xff",
    "workbook": rb"PK\x03\x04|\xd0\xcf\x11\xe0",
    "dta": rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01",
    "sas7bdat": rb"\0{12}\xc2\xea\x81\x60",
    "xport": rb"HEADER RECORD\*{7}LIB",
}
LOGS = {"duckdb": (".wal", ".wal.checkpoint", ".wal.recovery"), "sqlite": ("-wal", "-journal")}
"""How the names of a database's logs end. They hold changes that the file itself does not."""


def container_of(head: bytes) -> str:
    return next((name for name, mark in _MARKS.items() if re.match(mark, head, re.DOTALL)), "text")
