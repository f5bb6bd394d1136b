"""The one way in for data: a file's content, not its name, says what it holds."""

from pathlib import Path

from jaxtomo.io.sgt import is_sgt, parse_sgt
from jaxtomo.io.table import Table, parse_table
from jaxtomo.io.text import read_text


def read_picks(path: Path) -> Table:
    """The picks of an ``.sgt`` file or a table."""
    text = read_text(path)
    return parse_sgt(text, path) if is_sgt(text) or path.suffix.lower() == ".sgt" else parse_table(text, path)
