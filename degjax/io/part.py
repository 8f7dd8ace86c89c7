"""One place in which a table may be: a text file, a sheet or a frame."""

from abc import ABC, abstractmethod

from degjax.io.options import WantedColumns
from degjax.io.table import Table


class Part(ABC):
    """`name` tells it from others that it is stacked with, and `source` is how a message speaks of it."""

    name: str
    source: str
    #: The name and the SHA-256 checksum of its file, if it is in one.
    file: tuple[str, str] | None = None

    @abstractmethod
    def table(self, wanted: WantedColumns) -> Table:
        """The table with these columns. If there is none, the likeliest header, perhaps without its rows."""
