"""What two sets of readings must agree on before they are joined."""

from collections.abc import Sequence

from degjax.data.readings import Data
from degjax.errors import Call, DataError, Option


def under_one_stress(old: Data, new: Data, columns: Sequence[str]) -> tuple[Data, Data]:
    """Two data sets that are to be joined, with one `between` and one history. The new may leave either unsaid."""
    moved = [old.logs(each) != new.logs(each) for each in columns if new.has(each)]
    if new.stated_between not in (None, old.between) or any(moved):
        raise DataError(
            "The new data and the earlier ones were read with a different "
            + Option("between")
            + " or "
            + Option("history")
            + ". Read both the same way."
        )
    history = old.history.joined(new.history) if old.history and new.history else old.history
    if (
        history is not None
        and old.read_once
        and history.by == old.columns.unit
        and old.given_start is None
        and old.time.any()
    ):
        raise DataError(
            "Specimens that each have a history of their own cannot be joined, since they are numbered anew. Read them "
            "all together, and call " + Call("sample") + " on them."
        )
    return old.under(old.stated_between, history), new.under(old.stated_between, history)
