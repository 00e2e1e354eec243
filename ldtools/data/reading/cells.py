"""A column of text, in blocks, so that only one block's text is in memory at a time."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import polars as pl

from ldtools.data.reading.record import MISSING, Origin, Record
from ldtools.errors import InputError
from ldtools.numerics.arrays import Array

_WORDS = ("na", "n/a", "n.a.", "#n/a", "#nv", "<na>", "nan", "-nan", "nat", "null", "(null)", "none", "nil", "missing")
MISSING_MARKS = ("", "-", "--", "–", "—", "?", ".", "\\n", *_WORDS)  # in lower case
ERROR_VALUE = r"#(?:[¡¿]?[A-Z/0]+[!?]|N/A|NV\b)"  # a spreadsheet's, in any language; it is missing too
PADDING = " \t\n\r\xa0\u202f\u200b\u200e\u200f\ufeff\x1a"
HEAD = 100  # lines in which the header is looked for
_SHOWN = 40  # characters of a cell in a message


class Cells(NamedTuple):
    text: pl.Series
    lines: Array
    origin: Origin

    @staticmethod
    def joined(parts: list["Cells"]) -> "Cells":
        texts, lines, origins = zip(*parts, strict=True)
        return Cells(pl.concat(texts, rechunk=True), np.concatenate(lines), origins[0])

    def where(self, chosen: pl.Series) -> "Cells":
        return self if chosen.all() else Cells(self.text.filter(chosen), self.lines[chosen.to_numpy()], self.origin)

    def fault(self, cause: str, chosen: pl.Series | None = None) -> InputError:
        """An error about the first chosen cell, of which `cause` is said."""
        position = 0 if chosen is None else chosen.arg_true()[0]
        return self.origin.fault(int(self.lines[position]), f"{self.text[position][:_SHOWN]!r} {cause}")

    def require(self, is_fine: pl.Series, cause: str) -> None:
        if not (is_fine := is_fine.fill_null(False)).all():
            raise self.fault(cause, ~is_fine)


class Column(NamedTuple):
    origin: Origin
    read: Callable[[Record], Iterator[Cells]]  # from the top, at each call
    delimiter: str | None = None

    def blocks(self, record: Record | None = None) -> Iterator[Cells]:
        """Those cells that are not missing. Without a record it is a look ahead, which counts nothing."""
        record = record or Record(self.origin)
        for cells in self.read(record):
            text = cells.text
            if not text.str.contains("[0-9]").all() or text.str.starts_with("#").any():  # or none can be missing
                is_missing = text.str.to_lowercase().is_in(MISSING_MARKS) | text.str.contains(f"^{ERROR_VALUE}$")
                record.count(MISSING, cells.lines[is_missing.to_numpy()])
                cells = cells.where(~is_missing)
            if len(cells.text):
                yield cells
