"""One key for all of the toolkit's source, which tells whether a cache or a worker holds this very code.

A kernel freezes every constant and helper that it reaches, in whatever file, so no smaller part will do.
"""

import hashlib
from pathlib import Path

KEY_LENGTH = 16
_ROOT = Path(__file__).parents[2]
_PACKAGES = ("ldtools", "estimators")  # installed side by side


def _key() -> str:
    digest = hashlib.sha256()
    for package in _PACKAGES:
        for name in sorted(path.relative_to(_ROOT).as_posix() for path in (_ROOT / package).rglob("*.py")):
            try:
                text = (_ROOT / name).read_bytes()
            except OSError:  # such as an editor's lock file, which is a dangling link
                continue
            # A checkout on Windows holds the same code with other line endings.
            digest.update(name.encode() + b"\0" + text.replace(b"\r\n", b"\n") + b"\0")
    return digest.hexdigest()[:KEY_LENGTH]


KEY = _key()  # taken on import, so that it describes the code that is running


def is_unchanged() -> bool:
    """Whether the files are as they were on import. If not, a module imported since may be newer than `KEY`."""
    return _key() == KEY
