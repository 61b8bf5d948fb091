"""The clinic's and the laboratory's formats, in which each channel states its rate and unit.

EDF is read a part at a time. BIOPAC, DICOM and HL7 are read whole, in the helper process.
"""

import io
import re
import struct
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np

from ecgbio.channel_names import role_of, seconds_in, unit_named
from ecgbio.dsp import Floats
from ecgbio.errors import ReadError
from ecgbio.io import limits
from ecgbio.io.clocks import compact_date, date_in, open_gaps
from ecgbio.io.reader import BuiltInReader, Channel, Options, Signal, join, unit_ratio
from ecgbio.io.text.cells import decode, is_xml

# EDF, EDF+ and BDF, through edfio.

BDF = b"\xffBIOSEMI"
EDF_PADDING = b" \0\t\xa0"
BYTES_AT_ONCE = 1 << 22


@dataclass(frozen=True)
class EdfLayout:
    """Where the data records lie, known before edfio is trusted with them."""

    header: bytes
    records: int
    record_bytes: int
    # In a file with interruptions, the place in each record of the note with its start time.
    onset_at: int | None


class EdfReader(BuiltInReader):
    """EDF, EDF+ and BDF. The interruptions of EDF+D become missing samples."""

    def recognises(self, head: bytes) -> bool:
        version = head[:8] == BDF or _plain_field(head[:8]).strip() == b"0"
        start_and_length = head[168:184] + _plain_field(head[184:192])
        plausible = re.fullmatch(rb"[\d\0 .,:/-]{16}\d+ *", start_and_length)
        return bool(version and plausible and b"\n" not in head[:256])

    def channels(self, path: Path, options: Options) -> list[Channel]:
        layout = _edf_layout(path)
        with path.open("rb") as file:
            file.seek(len(layout.header))
            first = _parse_edf(layout, file.read(layout.record_bytes))
        return [
            Channel(
                signal.label.strip(),
                partial(_load_edf, path, layout, place, signal),
                role_of(signal.label, signal.physical_dimension),
            )
            for place, signal in enumerate(first.signals)
            if signal.samples_per_data_record
        ]


@limits.parsing("its header")
def _edf_layout(path: Path) -> EdfLayout:
    size = path.stat().st_size
    with path.open("rb") as file:
        header = file.read(256)
        count = int(_plain_field(header[252:256]))
        limits.check_channels(count)
        limits.check_promise(256 * (count + 1), size)
        header = _plain_numbers(header + file.read(256 * max(count, 0)), count)
    if count < 1 or int(header[184:192]) != len(header):
        raise limits.damaged("the header's length doesn't fit its number of channels")
    if not float(header[244:252]) > 0:
        raise limits.damaged("its data records last 0 s, so it states no sampling rate")
    width = 3 if header.startswith(BDF) else 2
    lengths = [width * int(header[256 + 216 * count + 8 * i :][:8]) for i in range(count)]
    if min(lengths) < 0 or not any(lengths):
        raise limits.damaged("its channels have no samples")
    records = int(header[236:244])
    if records < 1:  # the recorder was stopped before it wrote the count
        records = max(1, (size - len(header)) // sum(lengths))
    limits.check_promise(len(header) + records * sum(lengths), size)
    onset_at = None
    if header[193:197] == b"DF+D":
        notes = [i for i in range(count) if header[257 + 16 * i :].startswith(b"DF Annotations")]
        onset_at = sum(lengths[: notes[0]]) if notes and lengths[notes[0]] else None
    return EdfLayout(header, records, sum(lengths), onset_at)


def _plain_numbers(header: bytes, count: int) -> bytes:
    """Pad the fields with spaces, and write their numbers as the standard does."""
    plain = bytearray(header.replace(b"\0", b" "))
    ranges = range(256 + 104 * count, 256 + 136 * count, 8)
    samples_a_record = range(256 + 216 * count, 256 + 224 * count, 8)
    # First come the header's length, and the count and the duration of the records.
    for at in (184, 236, 244, *ranges, *samples_a_record):
        plain[at : at + 8] = _plain_field(header[at : at + 8])
    plain[252:256] = _plain_field(header[252:256])  # the number of channels
    return bytes(plain)


def _plain_field(field: bytes) -> bytes:
    """A number without odd padding, a decimal comma, or what C leaves after a string's end."""
    number = field.lstrip(EDF_PADDING).partition(b"\0")[0].rstrip(EDF_PADDING).replace(b",", b".")
    return re.sub(rb"(?<=\d)\.0*$", b"", number).ljust(len(field))


@limits.parsing("its header")
def _parse_edf(layout: EdfLayout, records: bytes) -> Any:
    """Let edfio read some records, under a header that promises just those."""
    import edfio

    read = edfio.read_bdf if layout.header.startswith(BDF) else edfio.read_edf
    count = f"{len(records) // layout.record_bytes:<8}".encode()
    header = layout.header[:236] + count + layout.header[244:]
    return read(header + records, header_encoding="latin-1")


@limits.parsing("a channel's scale or times")
def _load_edf(path: Path, layout: EdfLayout, place: int, signal: Any) -> Signal:
    fs, per_record = float(signal.sampling_frequency), signal.samples_per_data_record
    limits.check_length(layout.records * per_record, fs)
    # Without both ranges, edfio warns and gives counts.
    scaled = signal.digital_max != signal.digital_min and signal.physical_max != signal.physical_min
    unit = unit_named(signal.physical_dimension) if scaled else None
    parts = (np.array(_parse_edf(layout, p).signals[place].data) for p in _edf_parts(path, layout))
    if layout.onset_at is None:
        return Signal(parts, fs, unit, _edf_date(layout.header))
    onsets = [
        float(part[at : at + 40].split(b"\x14")[0])
        for part in _edf_parts(path, layout)
        for at in range(layout.onset_at, len(part), layout.record_bytes)
    ]
    missing = np.diff(np.rint(np.subtract(onsets, onsets[0]) * fs)) - per_record
    if (missing < -1).any():
        raise limits.damaged("its data records overlap in time")
    after = np.flatnonzero(missing > 0)
    samples = open_gaps(join(parts), (after + 1) * per_record, missing[after])
    return Signal(samples, fs, unit, _edf_date(layout.header))


def _edf_date(header: bytes) -> datetime | None:
    """The start, from ``dd.mm.yyhh.mm.ss``. Years run from 1985, whose first day means "hidden"."""
    fields = re.findall(r"\d\d", header[168:184].decode("latin-1"))
    if len(fields) != 6 or fields[:3] == ["01", "01", "85"]:
        return None
    day, month, year, *time = fields
    return date_in(f"{'19' if year >= '85' else '20'}{year}-{month}-{day} {':'.join(time)}")


def _edf_parts(path: Path, layout: EdfLayout) -> Iterator[bytes]:
    step = max(1, BYTES_AT_ONCE // layout.record_bytes)
    for start in range(0, layout.records, step):
        with path.open("rb") as file:  # Windows can't delete it if it stays open between parts
            file.seek(len(layout.header) + start * layout.record_bytes)
            part = file.read(min(step, layout.records - start) * layout.record_bytes)
        yield part


@dataclass(frozen=True)
class Waveform:
    """One channel, with its label and its ``unit`` in the file's own words."""

    label: str
    samples: Floats
    fs: float
    unit: str
    taken: datetime | None

    def load(self) -> Signal:
        return Signal(self.samples.copy(), self.fs, unit_named(self.unit), self.taken)


def _channels(waveforms: list[Waveform]) -> list[Channel]:
    return [Channel(w.label, w.load, role_of(w.label, w.unit)) for w in waveforms]


# BIOPAC's AcqKnowledge files, through bioread.

ACQ_REVISIONS = range(30, 200)  # 30 is AcqKnowledge 2, and 132 is version 5
ACQ_HEADER_BYTES = range(24, 1 << 20)


class BiopacReader(BuiltInReader):
    """BIOPAC's .acq, from AcqKnowledge and Student Lab."""

    def recognises(self, head: bytes) -> bool:
        # It has no signature, but starts with a revision, a length, a count and the ms per sample.
        for order in "<>" if len(head) >= 24 else "":
            revision, length, channels, interval = struct.unpack_from(order + "2xiih4xd", head)
            if revision in ACQ_REVISIONS and length in ACQ_HEADER_BYTES:
                return bool(channels > 0 and 0 < interval < 1e6)
        return False

    def channels(self, path: Path, options: Options) -> list[Channel]:
        return _channels(limits.in_helper(_extract_biopac, path, "a BIOPAC file", "bioread"))


def _extract_biopac(path: Path, most_bytes: int) -> list[Waveform]:
    """Every channel, each at its own rate."""
    import bioread

    with path.open("rb") as file:
        described = bioread.read_headers(file)
        if described is None:
            raise limits.damaged("its headers can't be read")
        limits.check_channels(len(described.channels))
        samples = sum(abs(channel.point_count) for channel in described.channels)
        limits.check_unpacked(limits.SAMPLE_BYTES * samples, most_bytes)
        if not described.is_compressed:
            promised = sum(channel.data_length for channel in described.channels)
            limits.check_promise(promised, path.stat().st_size)
        whole = bioread.read(file)
    if any(len(channel.raw_data) != channel.point_count for channel in whole.channels):
        raise limits.damaged("a channel's length isn't what its header says")
    taken = whole.earliest_marker_created_at
    return [
        Waveform(c.name, np.array(c.data, np.float64), c.samples_per_second, c.units, taken)
        for c in whole.channels
    ]


# DICOM waveforms, through pydicom.

SAMPLE_TYPES = {"SB": "i1", "UB": "u1", "SS": "i2", "US": "u2", "SL": "i4", "UL": "u4"}
# The codes of SCP-ECG and of IEEE 11073 for the limb leads, whose names may be in any language.
LEAD_CODE = re.compile(r"(?:5\.6\.3-9-|2:)(\d+)")
LEAD_BY_CODE = {"1": "I", "2": "II", "61": "III", "62": "aVR", "63": "aVL", "64": "aVF"}


class DicomReader(BuiltInReader):
    """DICOM waveforms, such as a 12-lead ECG."""

    def recognises(self, head: bytes) -> bool:
        # Without its preamble, a file starts with a tag of group 2 or 8, and soon has a DICOM UID.
        bare = re.match(rb"(?s)(DICM)?[\x02\x08]\0.\0.{,400}1\.2\.840\.10008\.", head)
        return head.startswith(b"DICM", 128) or bool(bare)

    def channels(self, path: Path, options: Options) -> list[Channel]:
        return _channels(limits.in_helper(_extract_dicom, path, "DICOM", "pydicom"))


def _extract_dicom(path: Path, most_bytes: int) -> list[Waveform]:
    """The channels, the longest first. A median beat is derived from them, and is left out."""
    import pydicom

    with path.open("rb") as file:
        # pydicom reads a file without both the preamble and the mark, but not with the mark alone.
        marked_only = (head := file.read(132)).startswith(b"DICM") and head[128:] != b"DICM"
    source = io.BytesIO(bytes(128) + path.read_bytes()) if marked_only else path
    data = pydicom.dcmread(source, stop_before_pixels=True, force=True)
    groups = list(data.get("WaveformSequence", []))
    if not groups:
        raise ReadError(
            "this DICOM file holds no waveform, perhaps only a picture or a PDF; "
            "export the ECG as a DICOM waveform, EDF or CSV"
        )
    groups.sort(key=lambda g: (-g.NumberOfWaveformSamples / g.SamplingFrequency, _is_derived(g)))
    groups[1:] = [group for group in groups[1:] if not _is_derived(group)]
    limits.check_channels(sum(group.NumberOfWaveformChannels for group in groups))
    samples = sum(g.NumberOfWaveformChannels * g.NumberOfWaveformSamples for g in groups)
    limits.check_unpacked(limits.SAMPLE_BYTES * samples, most_bytes)
    taken = compact_date(str(data.get("AcquisitionDateTime") or ""))
    order = "<" if data.original_encoding[1] else ">"
    return [waveform for group in groups for waveform in _dicom_group(group, order, taken)]


def _is_derived(group: Any) -> bool:
    return bool(group.get("WaveformOriginality") == "DERIVED")


def _dicom_group(group: Any, order: str, taken: datetime | None) -> Iterator[Waveform]:
    if (form := group.WaveformSampleInterpretation) not in SAMPLE_TYPES:
        raise ReadError(f"DICOM samples of the kind {form} aren't read; export as EDF or CSV")
    dtype = np.dtype(order + SAMPLE_TYPES[form])
    shape = group.NumberOfWaveformSamples, group.NumberOfWaveformChannels
    limits.check_promise(shape[0] * shape[1] * dtype.itemsize, len(group.WaveformData))
    counts = np.frombuffer(group.WaveformData, dtype, shape[0] * shape[1]).reshape(shape)
    padding = np.frombuffer(group.get("WaveformPaddingValue") or b"", dtype)[:1]
    for column, channel in zip(counts.T, group.ChannelDefinitionSequence, strict=True):
        samples, unit = np.where(np.isin(column, padding), np.nan, column.astype(np.float64)), ""
        if sensitivity := channel.get("ChannelSensitivity"):
            factor = channel.get("ChannelSensitivityCorrectionFactor") or 1
            baseline = channel.get("ChannelBaseline") or 0
            samples = samples * float(sensitivity) * float(factor) + float(baseline)
            unit = str(_first(channel, "ChannelSensitivityUnitsSequence").get("CodeValue", ""))
        yield Waveform(_dicom_label(channel), samples, float(group.SamplingFrequency), unit, taken)


def _dicom_label(channel: Any) -> str:
    source = _first(channel, "ChannelSourceSequence")
    code = LEAD_CODE.fullmatch(str(source.get("CodeValue", "")))
    if code and code[1] in LEAD_BY_CODE:
        return f"Lead {LEAD_BY_CODE[code[1]]}"
    return str(source.get("CodeMeaning") or channel.get("ChannelLabel") or "")


def _first(item: Any, sequence: str) -> Any:
    return next(iter(item.get(sequence) or []), {})


# HL7's annotated ECG, through defusedxml, which expands no entity and fetches nothing. A series
# holds sets of sequences. In each set, one sequence is the time, as a start and a step, and the
# others are leads, as digits with an origin and a scale.

# This path leaves out the derived series, which hold a median beat.
SERIES = "{*}component/{*}series"
SETS, SEQUENCES = "{*}component/{*}sequenceSet", "{*}component/{*}sequence"


class AnnotatedEcgReader(BuiltInReader):
    """HL7 annotated ECG (aECG), the XML of clinical trials."""

    def recognises(self, head: bytes) -> bool:
        return is_xml(text := decode(head)) and bool(re.search(r"<(\w+:)?AnnotatedECG\b", text))

    def channels(self, path: Path, options: Options) -> list[Channel]:
        return _channels(limits.in_helper(_extract_hl7, path, "HL7's XML", "defusedxml"))


@limits.parsing("a number in its XML")
def _extract_hl7(path: Path, most_bytes: int) -> list[Waveform]:
    """The leads of every series: the longest first, and of those the rhythm's."""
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
    waveforms = [w for one in series for held in one.findall(SETS) for w in _hl7_leads(one, held)]
    waveforms.sort(key=lambda waveform: -round(len(waveform.samples) / waveform.fs, 1))
    if not waveforms:
        raise ReadError(
            "this XML holds no series of leads with their times; export the whole annotated ECG"
        )
    limits.check_unpacked(sum(waveform.samples.nbytes for waveform in waveforms), most_bytes)
    return waveforms


def _hl7_leads(series: Element, sequence_set: Element) -> Iterator[Waveform]:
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
        origin = float(_get(sequence, "value/origin") or 0)
        samples += origin * unit_ratio(_get(sequence, "value/origin", "unit"), unit)
        label = _get(sequence, "code", "code").replace("MDC_ECG_LEAD_", "Lead ")
        yield Waveform(label, samples, float(f"{1 / step:.9g}"), unit, taken)


def _get(element: Element, path: str, attribute: str = "value") -> str:
    found = element.find("/".join("{*}" + step for step in path.split("/")))
    return "" if found is None else found.get(attribute, "")
