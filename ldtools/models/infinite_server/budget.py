"""The one limit on the work of the occupancy's solvers.

Work is counted and never timed, so that a busy machine gives the same answers. Each route prices its own operations,
in a unit that is about a microsecond of one core. One budget spans a search for a saddle point, or all the solves
on the circle for one exact value. A result that is kept with its event has a budget of its own, so that what was
asked before cannot change what is refused.
"""

from ldtools.errors import NoMethodError

SECOND = 1e6
LIMIT = 120 * SECOND  # twice the minute that should always be granted, as prices are rough
_USUAL_SOLVES = 3  # few answers take fewer: one without a twist, one at a first guess, and one at the saddle


class Budget:
    def __init__(self) -> None:
        self.spent = 0.0

    def foresee(self, work: float) -> None:
        """Refuse at once if this much more work would pass the limit."""
        if self.spent + work > LIMIT:
            raise NoMethodError(
                f"the occupancy's generating function needs more than about {LIMIT / SECOND:.0f} s of work, which is "
                "the limit; try a level nearer the mean, a shorter time, or the large-deviations approximation"
            )

    def charge(self, work: float) -> None:
        """Pay for work that is about to be done."""
        self.foresee(work)
        self.spent += work

    def charge_solve(self, work: float) -> None:
        """Pay for a whole solve in advance, unless even a fresh budget could not pay for the others like it."""
        Budget().foresee(_USUAL_SOLVES * work)
        self.charge(work)
