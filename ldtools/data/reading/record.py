"""Where data came from, and what was done to it on the way."""

from typing import NamedTuple

from ldtools.errors import InputError
from ldtools.numerics.arrays import Array


class Origin(NamedTuple):
    name: str  # as errors give it; empty for data in memory
    label: str  # as remarks give it
    place: str  # "line", "row" or "entry"

    def fault(self, line: int | None, cause: str) -> InputError:
        where = ", ".join(filter(None, [self.name, f"{self.place} {line}" if line else ""]))
        return InputError(f"{where}: {cause}" if where else cause, "file" if self.name else "values")


class Reading(NamedTuple):
    observations: Array
    remarks: tuple[str, ...]
    order: Array | slice  # puts the rows in order of time
    has_missing: bool


class Tally(NamedTuple):
    rows: int
    first_line: int


MISSING = "{} left out as missing"
EMPTY = "{} empty, and skipped"
COMMENTED = "{} left out for beginning with #"
HASHED = "{} read as data despite beginning with #"
TOTALS = "{} kept, though labelled as a total"
HEADERS = "{} left out for repeating the header"


class Record:
    """Counts the rows of which a user must be told, by the sentence that tells of them."""

    def __init__(self, origin: Origin) -> None:
        self.origin = origin
        self.tallies: dict[str, Tally] = {}
        self.order: Array | slice = slice(None)
        self._others: list[str] = []

    def count(self, sentence: str, lines: Array | list[int]) -> None:
        if len(lines):
            before = self.tallies.get(sentence, Tally(0, int(lines[0])))
            self.tallies[sentence] = Tally(before.rows + len(lines), before.first_line)

    def say(self, sentence: str) -> None:
        self._others.append(sentence)

    def reading(self, observations: Array, are_gaps: bool) -> Reading:
        remarks = self._remarks(observations.size + are_gaps, are_gaps)
        return Reading(observations, remarks, self.order, MISSING in self.tallies)

    def _remarks(self, kept: int, are_times: bool) -> tuple[str, ...]:
        sentences = []
        for sentence, (rows, line) in self.tallies.items():
            if sentence in (HASHED, TOTALS) and rows >= kept:  # what every row has is no mark of an odd one
                continue
            noun = "value" if sentence == MISSING else "row"
            subject = f"1 {noun} was" if rows == 1 else f"{rows:,} {noun}s were"
            text = f"{sentence.format(subject)} ({'the first at ' * (rows > 1)}{self.origin.place} {line})"
            if sentence == TOTALS:
                text += "; remove any that adds up other rows"
            if sentence == MISSING:
                text += f", which leaves {kept:,}"
                if are_times:
                    share = f"{100 * rows / (kept + rows):.3g}%"
                    text += f"; a lost time joins two gaps into one, so the arrival rate may be {share} too low"
            sentences.append(text)
        return tuple(f"in {self.origin.label}, {text}" for text in (*sentences, *self._others))
