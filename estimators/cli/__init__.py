"""The `ldtools` command. Verbs import what they need when they run, so that `--help` is quick."""

import io
import sys

import typer

from estimators.cli import answers, fitting, replaying, simulation, sizing
from estimators.cli.shared import BAD_INPUT, NO_ANSWER

app = typer.Typer(
    help="Rates, approximations, exact values and simulation of rare events in queues and insurance.\n\n"
    "Exit status: 0 answered, 1 no trustworthy answer, 2 bad input.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for verb in (answers.rate, answers.approximate, answers.exact):
    app.command()(verb)
app.command("estimate", help="The probability by compiled importance sampling.")(simulation.verb(compare=False))
app.command("validate", help="Approximation, exact value and estimate side by side.")(simulation.verb(compare=True))
app.command()(sizing.size)
app.command()(simulation.sweep)
app.command()(simulation.tune)
app.command()(fitting.fit)
app.command()(replaying.replay)


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")  # results spell out Greek letters, but help and CSV text do not
    try:
        app(prog_name="ldtools")
    except Exception as error:
        from ldtools.errors import InputError, LdtoolsError

        if not isinstance(error, LdtoolsError):
            raise
        print(f"ldtools: error: {error}", file=sys.stderr)
        sys.exit(BAD_INPUT if isinstance(error, InputError) else NO_ANSWER)
