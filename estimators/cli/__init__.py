"""The `ldtools` command. Verbs import what they need when they run, so that `--help` is quick."""

import io
import sys

from estimators.cli.shared import BAD_INPUT, NO_ANSWER
from estimators.cli.verbs import app


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")  # not every console has Greek letters
    try:
        app(prog_name="ldtools")
    except Exception as error:
        from ldtools.errors import InputError, LdtoolsError

        if not isinstance(error, LdtoolsError):
            raise
        print(f"ldtools: error: {error}", file=sys.stderr)
        sys.exit(BAD_INPUT if isinstance(error, InputError) else NO_ANSWER)
