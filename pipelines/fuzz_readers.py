"""Fuzz the parsers of ``ecgbio.io`` and of manifests, guided by their coverage.

    pip install -e ".[test,fuzz]"
    python pipelines/fuzz_readers.py CORPUS --seconds 600

It starts from a small file of each layout, as the tests write them, and keeps what it learns in
the folder CORPUS. It stops, and saves the input there, at an error that isn't ours, a message of
more than one line, an impossible recording, 30 s on one input, or 1 GB of memory.

``read`` also words a parser's own slip as a damaged file, which hides it from users but not from
this script: the first input for each such line of code is saved in CORPUS/slips.

An input's first byte chooses how it is read, and the rest is the file.
"""

import argparse
import os
import runpy
import sys
import tempfile
import time
import traceback
import warnings
from pathlib import Path

import atheris
import numpy as np

with atheris.instrument_imports(include=["ecgbio.io", "ecgbio.datasets.manifest"]):
    from ecgbio import io
    from ecgbio.datasets.manifest import read_manifest
    from ecgbio.io import limits

from ecgbio.datasets import SimulatedPerson
from ecgbio.errors import ReadError

WRITERS = Path(__file__).parents[1] / "tests" / "io" / "conftest.py"
# Not sound, HDF5, workbooks, DICOM or BIOPAC, which other people's libraries parse.
LAYOUTS = """table column apple polar withings opensignals atc edf bdf npy npz mat4 mat5 mat7 struct
health_export aecg labchart acqknowledge shimmer plotter packets sources bare_packets wrapped
in_a_cell framed spaced_labels commented whole_seconds""".split()  # noqa: SIM905
OPTIONS = [{}, {"fs": 250}, {"fs": 250, "channel": 1}, {"channel": "I,II"}, {"gain": 200, "fs": 9}]
AS_WFDB_HEADER, AS_MANIFEST = len(OPTIONS), len(OPTIONS) + 1
WORDS = """! nan # % ECG: -> [ ] mV µV ms time source Interval= ChannelTitle= Range= Labels:=
Units:= msec/sample channels hertz 12:30:01.123 2024-03-01T 1e308 0,5 #*""".split()  # noqa: SIM905
SEED_SAMPLES = 80


def write_seeds(corpus: Path, folder: Path) -> None:
    writers = runpy.run_path(str(WRITERS))["Formats"](folder)
    mv = SimulatedPerson(1).record(1, fs=250).samples[:SEED_SAMPLES].round(3)
    for name in LAYOUTS:
        path, options = getattr(writers, name)(mv, 250)
        (corpus / name).write_bytes(bytes([bool(options)]) + path.read_bytes())
    header, _ = writers.wfdb(mv, 250)  # its samples stay, for every header to name
    (corpus / "wfdb").write_bytes(bytes([AS_WFDB_HEADER]) + header.read_bytes())
    (corpus / "segments").write_bytes(bytes([AS_WFDB_HEADER]) + b"a/2 2 250 0\nrec 80\nrec 80\n")
    manifest = "file;person;session;fs\nrec.hea;Zoë;1;250,5\n".encode("cp1252")
    (corpus / "manifest").write_bytes(bytes([AS_MANIFEST]) + manifest)
    packets = [0, 1, 1, 3, 2, 5, 6, 7]  # one repeated, two swapped and one lost
    for name, stamp in (("own-stamps", lambda k: 4 * k), ("shared", lambda k: k // 10 * 41)):
        rows = [f"{stamp(k)},{mv[k]}" for p in packets for k in range(10 * p, 10 * p + 10)]
        (corpus / name).write_bytes("\n".join(["\0time (ms),ecg", *rows]).encode())


def read_one_way(way: int, content: bytes, folder: Path) -> list:
    if way < len(OPTIONS):
        return list(io.read_all_upload(content, **OPTIONS[way]))
    (path := folder / "fuzzed.hea").write_bytes(content)
    if way == AS_WFDB_HEADER:
        return [io.read(path)]
    read_manifest(path)
    return []


def check(data: bytes, folder: Path, slips: Path) -> None:
    try:
        recordings = read_one_way(data[0] % (AS_MANIFEST + 1), data[1:], folder) if data else []
    except ReadError as error:
        assert "\n" not in str(error)
        frames = traceback.extract_tb(error.__cause__.__traceback__) if error.__cause__ else []
        if ours := [frame for frame in frames if f"{Path(io.__file__).parent}" in frame.filename]:
            kind = type(error.__cause__).__name__
            slip = slips / f"{Path(ours[-1].filename).stem}-{ours[-1].lineno}-{kind}"
            if not slip.exists():
                slip.write_bytes(data)
        return
    for recording in recordings:
        assert len(recording.samples) > 0
        assert 0 < recording.fs < np.inf
        assert recording.kind == "audio" or not np.isinf(recording.samples).any()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("corpus", type=Path)
    parser.add_argument("--seconds", type=int, default=600, help="of processor time")
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    inputs, slips = arguments.corpus / "inputs", arguments.corpus / "slips"
    for made in (inputs, slips):
        made.mkdir(parents=True, exist_ok=True)
    folder = Path(tempfile.mkdtemp(dir=arguments.corpus))
    write_seeds(inputs, folder)
    spelt = ("".join(f"\\x{byte:02x}" for byte in word.encode()) for word in WORDS)
    (folder / "words").write_text("".join(f'"{word}"\n' for word in spelt))

    # The walk over HL7's XML is ours, and in the helper process its coverage wouldn't show.
    in_helper = limits.in_helper
    limits.in_helper = lambda extract, path, what, library: (
        extract(path, 10**8) if library == "defusedxml" else in_helper(extract, path, what, library)
    )
    warnings.simplefilter("ignore")
    flags = [f"-seed={arguments.seed}", "-max_len=4096"]
    flags += ["-timeout=30", "-rss_limit_mb=1000", f"-dict={folder / 'words'}"]
    flags += [f"-artifact_prefix={arguments.corpus}/"]
    start = time.process_time()

    def fuzz_once(data: bytes) -> None:
        if time.process_time() - start > arguments.seconds:
            print(f"{arguments.seconds} s without a failure", file=sys.stderr, flush=True)
            os._exit(0)  # libFuzzer's own limit is by the clock, and it takes an exit for a crash
        check(data, folder, slips)

    atheris.Setup([sys.argv[0], str(inputs), *flags], fuzz_once)
    atheris.Fuzz()


if __name__ == "__main__":
    main()
