"""HL7's annotated ECG, through defusedxml, which expands no entity and fetches nothing.

A series holds sets of sequences. In each set, one sequence is the time, as a start and a step, and
the others are leads, as digits with an origin and a scale.
"""

from collections.abc import Iterator
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from ecgbio.channel_names import seconds_in, unit_named
from ecgbio.errors import ReadError
from ecgbio.io import limits
from ecgbio.io.dates import compact_date
from ecgbio.io.libraries.waveform import Waveform
from ecgbio.recording import MILLIVOLTS_PER_UNIT

# Not the derived series, which hold a median beat.
SERIES = "{*}component/{*}series"
SETS, SEQUENCES = "{*}component/{*}sequenceSet", "{*}component/{*}sequence"


@limits.parsing("a number in its XML")
def extract(path: Path, most_bytes: int) -> list[Waveform]:
    """The leads of every series, those of the rhythm first."""
    from defusedxml import DefusedXmlException, ElementTree

    try:
        root = ElementTree.parse(path).getroot()
    except DefusedXmlException:
        raise ReadError(
            "its XML defines entities, which are never expanded; export it again"
        ) from None
    except ElementTree.ParseError as error:
        raise limits.damaged(f"its XML is broken ({error})") from None
    series = sorted(root.findall(SERIES), key=lambda one: _get(one, "code", "code") != "RHYTHM")
    waveforms = [w for one in series for held in one.findall(SETS) for w in _leads(one, held)]
    if not waveforms:
        raise ReadError(
            "this XML holds no series of leads with their times; export the whole annotated ECG"
        )
    limits.check_unpacked(sum(waveform.samples.nbytes for waveform in waveforms), most_bytes)
    return waveforms


def _leads(series: Element, sequence_set: Element) -> Iterator[Waveform]:
    sequences = sequence_set.findall(SEQUENCES)
    time = next((s for s in sequences if _get(s, "code", "code").startswith("TIME_")), None)
    if time is None or not _get(time, "value/increment"):
        return
    seconds = seconds_in(_get(time, "value/increment", "unit") or "s")
    if not seconds or not (step := float(_get(time, "value/increment")) * seconds) > 0:
        raise limits.damaged("its XML gives no time between samples")
    taken = compact_date(_get(series, "effectiveTime/low") or _get(time, "value/head"))
    for sequence in sequences:
        digits = sequence.findtext("{*}value/{*}digits")
        if sequence is time or not digits:
            continue
        samples = np.array(digits.split(), np.float64)
        samples *= float(_get(sequence, "value/scale") or 1)
        unit = _get(sequence, "value/scale", "unit")
        samples += float(_get(sequence, "value/origin") or 0) * _ratio(
            _get(sequence, "value/origin", "unit"), unit
        )
        label = _get(sequence, "code", "code").replace("MDC_ECG_LEAD_", "Lead ")
        yield Waveform(label, samples, float(f"{1 / step:.9g}"), unit, taken)


def _get(element: Element, path: str, attribute: str = "value") -> str:
    found = element.find("/".join("{*}" + step for step in path.split("/")))
    return "" if found is None else found.get(attribute, "")


def _ratio(unit: str, other: str) -> float:
    """How many of the ``other`` unit make one ``unit``; 1 unless both are voltages."""
    first, second = (MILLIVOLTS_PER_UNIT.get(str(unit_named(u)).lower()) for u in (unit, other))
    return first / second if first and second else 1.0
