"""One line on a terminal that says how far a long job has come."""

import sys
import time

_QUIET_SECONDS = 0.3  # between updates


class ProgressLine:
    """By default it shows only if standard error is a terminal. Closing it wipes the line."""

    def __init__(self, show: bool | None = None) -> None:
        self.started, self.shown_at, self.width = time.perf_counter(), 0.0, 0
        self.show = sys.stderr is not None and sys.stderr.isatty() if show is None else show

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self.started

    @property
    def is_due(self) -> bool:
        return self.show and self.seconds > self.shown_at + _QUIET_SECONDS

    def say(self, state: str, hint: str = "") -> None:
        if self.is_due:
            self.shown_at = self.seconds
            line = f"{state}, {self.shown_at:.0f} s{hint}"
            print("\r" + line.ljust(self.width), end="", file=sys.stderr, flush=True)
            self.width = len(line)

    def close(self) -> None:
        if self.width:
            print("\r" + " " * (self.width + 2) + "\r", end="", file=sys.stderr, flush=True)
