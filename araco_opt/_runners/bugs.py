"""Tell a bug in the objective from calls that fail at bad points."""

from __future__ import annotations

from araco_opt._runners.objective import Returned
from araco_opt._runners.raised import Raised
from araco_opt._trials.history import History
from araco_opt._trials.table import FailureKind

FIRST_CALLS = 10  # that may all raise, before that is taken for a bug
_FIRST_UNUSABLE = 3  # the same, for calls that return something which is no result


class BugWatch:
    """`raised` has the run's first few exceptions."""

    def __init__(self, history: History) -> None:
        self.raised: list[Raised] = []
        self._history, self._unusable = history, 0
        # Tracked here too, since results are recorded some time before the engine is told.
        self._has_had_a_value, self._only_errors = False, not history.nfev

    def plain_bug_in(self, returned: Returned) -> BaseException | None:
        """Return an error that one call is enough to show. An output that no call has given is
        taken as misspelt.
        """
        self._has_had_a_value = self._has_had_a_value or not returned.results.failed.all()
        has_all_outputs = self._has_had_a_value or self._history.nfev > self._history.nfail
        for row, failure in returned.raised.items():
            lacks_output = returned.results.failure_kinds[row] == FailureKind.MISSING_OUTPUT
            if failure.is_bug:
                self._only_errors = False
                return failure.to_raise("This is a bug in the code, so the run was stopped.")
            if lacks_output and not has_all_outputs:
                self._only_errors = False
                return ValueError(f"The objective returned something unusable. {failure.message}")
        return None

    def note(self, returned: Returned, has_timed_out: bool) -> None:
        self._unusable += returned.unusable
        # A time-out is no sign of a bug: where the objective hangs, it cannot return NaN.
        self._only_errors &= len(returned.raised) == len(returned.results) and not has_timed_out
        self.raised = [*self.raised, *returned.raised.values()][:FIRST_CALLS]

    @property
    def have_all_raised(self) -> bool:
        return self._only_errors and bool(self.raised)

    @property
    def has_seen_enough(self) -> bool:
        are_many = len(self.raised) == FIRST_CALLS or self._unusable >= _FIRST_UNUSABLE
        return self.have_all_raised and are_many

    def first_error(self) -> BaseException:
        return self.raised[0].to_raise(
            f"The first {len(self.raised)} calls of the objective all raised or gave no number, "
            "which looks like a bug, so the run was stopped. To mark a bad region, return NaN."
        )
