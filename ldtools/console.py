"""Text for consoles and files that have no Greek letters, such as those in Windows's code pages."""

import codecs
import sys
import unicodedata

SPELL_OUT = "ldtools-spell-out"  # a value for `errors` in `str.encode` and `open`

_SIGNS = {
    "−": "-",
    "±": "+-",
    "×": "x",
    "·": "*",
    "²": "^2",
    "∂": "d",
    "∞": "inf",
    "≤": "<=",
    "≥": ">=",
    "√": "sqrt ",
    "…": "...",
    "′": "'",
}


def _spelling(character: str) -> str:
    name = unicodedata.name(character, "")
    if name.startswith("GREEK"):
        return name.split()[-1].lower().replace("lamda", "lambda")
    unaccented = unicodedata.normalize("NFKD", character).encode("ascii", "ignore").decode()
    return _SIGNS.get(character) or unaccented or "?"


def _spell_out(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeEncodeError):
        raise error
    return "".join(map(_spelling, error.object[error.start : error.end])), error.end


codecs.register_error(SPELL_OUT, _spell_out)


def printable(text: str) -> str:
    """The text, with whatever standard output cannot encode spelled out."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    return text.encode(encoding, SPELL_OUT).decode(encoding)
