"""The one limit on the work of the occupancy's solvers.

Work is counted and never timed, so that a busy machine gives the same answers. Each route prices its own operations,
in a unit that is about a microsecond of one core. One budget spans a search for a saddle point, and the solves on the
circle for an exact value go on from what that search spent. A result that is kept with its event has a budget of its
own, so that what was asked before cannot change what is refused.
"""

from ldtools.errors import NoMethodError

SECOND = 1e6
LIMIT = 50 * SECOND  # prices are rough; this grants half a minute, and seldom takes more than a whole one
_CAUTION = 1.3  # on a forecast, so that a problem that it lets through is not refused near its end


class Budget:
    def __init__(self, spent: float = 0.0) -> None:
        self.spent = spent
        self.spent_on_columns = 0.0  # the part that is in proportion to the number of θs

    def with_at_most(self, work: float) -> "Budget":
        """A copy that has no more than this left."""
        return Budget(max(self.spent, LIMIT - work))

    def foresee(self, work: float) -> None:
        """Refuse at once if this much more work would pass the limit."""
        if self.spent + work > LIMIT:
            raise NoMethodError(
                f"the count's generating function needs more than about {LIMIT / SECOND:.0f} s of work, which is "
                "the limit; try a level nearer the mean, a shorter time, or the large-deviations approximation"
            )

    def expect(self, work: float) -> None:
        """`foresee`, for a rough forecast that is made before much has been spent."""
        self.foresee(_CAUTION * work)

    def charge(self, work: float, on_columns: float = 0.0) -> None:
        """Pay for work that is about to be done, in its two parts."""
        self.foresee(work + on_columns)
        self.spent += work + on_columns
        self.spent_on_columns += on_columns
