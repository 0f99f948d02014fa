"""XML with no document type, and so with no entities and nothing to fetch."""

from typing import NoReturn
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

from scaledflow.estimators.errors import InputError

LINE = " line"  # no attribute of the file's own can have this name


def parse_xml(content: bytes, label: str) -> Element:
    """Names lose their prefixes, and each element gains the attribute `LINE`."""
    parser, builder = expat.ParserCreate(), TreeBuilder()

    def start(name: str, attributes: dict[str, str]) -> None:
        builder.start(
            _local(name), {_local(k): v for k, v in attributes.items()} | {LINE: str(parser.CurrentLineNumber)}
        )

    def refuse(*_: object) -> NoReturn:
        raise InputError(f"{label} has a DOCTYPE, which could define entities or name other files. Remove it.")

    parser.StartElementHandler, parser.EndElementHandler = start, lambda name: builder.end(_local(name))
    parser.CharacterDataHandler, parser.StartDoctypeDeclHandler = builder.data, refuse
    try:
        parser.Parse(content, True)
    except InputError:
        raise
    except (expat.ExpatError, LookupError, ValueError) as error:
        raise InputError(f"{label} is damaged or cut short ({error}). Copy or export it again.") from None
    return builder.close()


def _local(name: str) -> str:
    return name.rpartition(":")[2]
