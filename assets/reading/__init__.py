"""Readers: files as insurers export them in, one typed SQL query out."""

from scaledflow.assets.reading.files import find_files, with_logs
from scaledflow.assets.reading.formats.text import read_text
from scaledflow.assets.reading.source import open_source, refusing_damage
from scaledflow.assets.reading.values.form import Column, Format, Source

__all__ = [
    "Column",
    "Format",
    "Source",
    "find_files",
    "open_source",
    "read_text",
    "refusing_damage",
    "with_logs",
]
