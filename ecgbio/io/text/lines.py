"""The lines of a text, or of one part of it, which can be gone through again and again."""

import sys
from collections.abc import Callable, Generator
from contextlib import closing
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain
from pathlib import Path

from ecgbio.channel_names import LEAD_OFF
from ecgbio.io.text.decoding import batches_of_lines

Rewrite = Callable[[str], list[str]]

HEAD_LINES = 1000  # show the layout; chosen so that their second half is below any preamble
LONGEST_HEAD = 30_000  # lines: half a minute at 1,000 Hz
HEAD_CHARACTERS = 1 << 20
REWRITTEN_AT_ONCE = 2000  # lines; few, since often only the head is wanted


@dataclass(frozen=True)
class Text:
    """The lines numbered ``span`` of a file or of its content, each as ``rewrite`` makes it."""

    source: Path | bytes
    name: str
    span: range = range(sys.maxsize)
    rewrite: Rewrite | None = None

    @cached_property
    def head(self) -> list[str]:
        """The first lines; more of them while a board only says that its electrodes are loose."""
        lines: list[str] = []
        telling = size = 0
        with closing(self.batches()) as batches:
            for line in chain.from_iterable(batches):
                lines.append(line)
                telling, size = telling + (not LEAD_OFF.fullmatch(line)), size + len(line)
                if telling == HEAD_LINES or len(lines) == LONGEST_HEAD or size > HEAD_CHARACTERS:
                    break
        return lines

    def batches(self) -> Generator[list[str], None, None]:
        first = 0
        with closing(batches_of_lines(self.source)) as batches:
            for batch in batches:
                lines = batch[max(self.span.start - first, 0) : self.span.stop - first]
                if self.rewrite is None:
                    yield lines
                else:
                    for start in range(0, len(lines), REWRITTEN_AT_ONCE):
                        some = lines[start : start + REWRITTEN_AT_ONCE]
                        yield [new for line in some for new in self.rewrite(line)]
                if (first := first + len(batch)) >= self.span.stop:
                    return

    def rewritten(self, rewrite: Rewrite) -> "Text":
        """The same text, with each line replaced by none, one or several."""
        if (before := self.rewrite) is None:
            return replace(self, rewrite=rewrite)
        return replace(self, rewrite=lambda line: [b for a in before(line) for b in rewrite(a)])

    def line_number(self, place: int) -> int:
        """The line of the file, counted from 1, from which the line at ``place`` comes."""
        number = self.span.start
        for batch in replace(self, rewrite=None).batches():
            for line in batch:
                number += 1
                place -= len(self.rewrite(line)) if self.rewrite else 1
                if place < 0:
                    return number
        return number
