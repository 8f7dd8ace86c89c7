from degjax.data.readings import Columns, Data, Increments, shared_time_unit
from degjax.io.table import starts_of_runs

__all__ = ["Columns", "Data", "Increments", "shared_time_unit", "starts_of_runs"]
