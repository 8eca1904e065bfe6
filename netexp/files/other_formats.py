"""Formats that are no table, refused by their names so that nobody is told to mend their quotation marks."""

import re
from pathlib import Path

from netexp.errors import NetexpError

_AS_TIES = "Save the ties as an edge list or as GraphML"
_AS_TABLE = "Save the table as CSV or Parquet"
_KNOWN = (
    (rb"(?is)(\s*%[^\n]*\n)*\s*\*(vertices|network)\b", "a Pajek file", _AS_TIES),
    (rb"(?s)\s*<.{0,300}<gexf|\s*<gexf", "a GEXF file", _AS_TIES),
    (rb"(?i)\s*dl[\s,]+(n|nr|nm|format)\s*=?\s*\w", "a UCINET DL file", _AS_TIES),
    (rb"(?s)\s*(Creator[^\n]*\n\s*)?(Version[^\n]*\n\s*)?graph\s*\[", "a GML file", _AS_TIES),
    (rb"\s*(strict\s+)?(di)?graph\s+(\S+\s*)?\{", "a Graphviz file", _AS_TIES),
    (
        rb"(?s)\s*<.{0,300}<graphml|\s*<graphml",
        "a GraphML file",
        'Give it as a network, with kind = "graphml"',
    ),
    (rb'\s*(\[\s*)?\{\s*"[^"\n]*"\s*:', "a JSON file", _AS_TABLE),
    (rb"\x89HDF", "an HDF5 file", _AS_TABLE),
    (rb"SQLite format", "an SQLite database", _AS_TABLE),
    (rb"MATLAB \d", "a MATLAB file", _AS_TABLE),
    (rb"\*\*COMPRESSED\*\*", "a SAS CPORT file", _AS_TABLE),
    (rb"%PDF-", "a PDF document", _AS_TABLE),
    (rb"\x80[\x04\x05]\x95", "a Python pickle", _AS_TABLE),
)


def refuse_other_formats(data: bytes, path: Path) -> None:
    start = data[:2_000].removeprefix(b"\xef\xbb\xbf")
    for pattern, name, way_out in _KNOWN:
        if re.match(pattern, start):
            raise NetexpError(f"{path} is {name}, which netexp does not read as a table. {way_out}.")
    if path.suffix.lower() in (".##h", ".##d"):
        raise NetexpError(f"{path} is a UCINET data set, which netexp does not read. {_AS_TIES}.")
