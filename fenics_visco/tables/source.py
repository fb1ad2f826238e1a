"""A file as the messages about it name it."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass
from itertools import groupby

from fenics_visco.tables.rows import Row


@dataclass(frozen=True)
class Source:
    """A file or a sheet.

    Attributes:
        name: What to call it.
        skipped: The lines that the user leaves out.
        header: The line that the user has given for the names.
    """

    name: str
    skipped: Collection[int]
    header: int | None

    def at(self, row: Row) -> str:
        """The place and the text of a row."""
        return f"{self.name}, line {row.line}: {row.text[:200]!r}"

    def skip(self, lines: Iterable[int]) -> str:
        """The argument that leaves out these lines, and those that are left out already."""
        if isinstance(self.skipped, range) and len(self.skipped) > 4:
            return f"skip=[{', '.join([f'*{self.skipped}', *_listed(lines)])}]"
        return f"skip=[{', '.join(_listed([*self.skipped, *lines]))}]"


def _listed(lines: Iterable[int]) -> list[str]:
    words: list[str] = []
    for _, pairs in groupby(enumerate(sorted(set(lines))), lambda pair: pair[1] - pair[0]):
        run = [line for _, line in pairs]
        words += [f"*range({run[0]}, {run[-1] + 1})"] if len(run) > 4 else map(str, run)
    return words
