"""Tables as R's `write.table` writes them: each row begins with its name, and the header has no cell for that.

A delimiter inside a value would also give a row one cell too many, so there must be other signs of R.
"""

from ldtools.data.reading.lines import DELIMITERS, is_blank, split
from ldtools.data.reading.record import Record


def delimiter_after_row_names(header: str, width: int, below: list[str], record: Record) -> str | None:
    """For a header of `width` cells. None if the rows have no names."""
    below = [line for line in below if not is_blank(line)]
    is_quoted = all(line.startswith('"') for line in (header, *below))
    for delimiter in (*DELIMITERS, " "):
        if len(split(header, delimiter)) != width:
            continue
        rows = [split(line, delimiter) for line in below]
        if any(len(row) != width + 1 for row in rows) or not any(row[-1] for row in rows):
            continue
        names = [row[0] for row in rows]
        is_numbered = names == [str(number + 1) for number in range(len(rows))]
        may_be_one_number = delimiter == "," or width == 1  # such as 1,5 or 1 234
        if (is_quoted and len(set(names)) == len(names)) or (is_numbered and not may_be_one_number):
            if not (is_quoted and delimiter == " "):  # as R writes by default
                taken = "each row has one more cell than the header, so its first was taken for a name, as R writes it"
                record.say(f"{taken}; give the column's number to confirm or mend that")
            return delimiter
    return None
