"""Lines such as ``ECG:326,BPM:70``, which become one table for each label."""

import re
from collections import Counter
from functools import partial

from ecgbio.channel_names import LEAD_OFF, names_time
from ecgbio.io.text import cells, preamble
from ecgbio.io.text.cells import PADDING
from ecgbio.io.text.lines import Text
from ecgbio.io.text.reshaping.patterns import MOST_SOURCES, Part, most, some_rows

LABELLED = re.compile(
    r">?(?<!\w)(?P<label>[^\W\d][\w ()\[\]+-]{0,30}?) ?[:=]\s?"
    r"(?P<value>-?\d+(?:\.\d+)?(?:e[-+]?\d+)?(?: ?(?:[mu]?V|m?s|bpm|%)\b(?![:=]))?|!|nan)"
)
LONGEST_LABELLED = 500  # characters in a line


def by_label(text: Text) -> list[Part]:
    if not most(_pairs(row) for row in some_rows(text)):
        return []
    lines = [pairs for line in text.head if (pairs := _pairs(line))]
    counts = Counter(label for pairs in lines for label in pairs)
    labels = [label for label, count in counts.items() if count > 2]  # else it is a setting
    times = [label for label in labels if names_time(label)]
    signals = [label for label in labels if label not in times][:MOST_SOURCES]
    parts = []
    for label in signals:
        # A time counts only if it stands in the signal's own line.
        beside = [t for t in times if most(t in pairs for pairs in lines if label in pairs)]
        names = [*beside[:1], label]
        parts.append(Part(text.rewritten(partial(_values_of, names)), names))
    return parts


def _pairs(line: str) -> dict[str, str]:
    """The labels and values that make up a line; a stamp before them counts as its "time"."""
    if len(line) > LONGEST_LABELLED or not (found := list(LABELLED.finditer(line))):
        return {}
    before = line[: found[0].start()].strip(PADDING + ",;|")
    if LABELLED.sub("", line[found[0].start() :]).strip(PADDING + ",;|"):
        return {}
    pairs = {pair["label"].strip(): pair["value"] for pair in found}
    return pairs if not before else {"time": before} | pairs if cells.is_value(before) else {}


def _values_of(names: list[str], line: str) -> list[str]:
    pairs = _pairs(line)
    if names[-1] in pairs:
        return ["\t".join(pairs.get(name, "") for name in names)]
    if LEAD_OFF.fullmatch(re.split("[\t,]", line)[-1].strip()):
        return ["!"]
    # A garbled value is kept, to be reported. Other messages of the board are no samples.
    garbled = not pairs and re.search(rf"{re.escape(names[-1])} ?[:=]", line)
    return [line] if garbled or preamble.is_metadata(line) else []
