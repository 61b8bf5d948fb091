"""The most that is read, and the helper process that holds other people's parsers to it.

Each check comes before the memory is asked for. Libraries make no such checks: a small file can
make them ask for gigabytes, loop, or crash. So ``in_helper`` runs them in a process of their own,
which starts on first use and has limits on its memory and time.
"""

import atexit
import importlib.util
import os
import pickle
import struct
import subprocess
import sys
import threading
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import Any, TypeVar

from ecgbio.errors import EcgbioError, ReadError

MOST_BYTES = 8 * 10**9
MOST_DAYS = 14
MOST_CHANNELS = 512
MOST_VARIABLES = 10_000  # arrays, cells and fields of a MATLAB, NumPy or HDF5 file
MOST_SAMPLES = 10**9  # over all the channels that are taken
MOST_UPLOADED_SAMPLES = 30_000_000  # five minutes of stereo at 48 kHz
# An ECG packs to about a tenth of its size, and a sheet of it to a thirtieth. A file that claims to
# pack much better holds filler.
MOST_PACKING = 200
ALWAYS_UNPACKED = 256 * 10**6  # bytes, however small the file
SAMPLE_BYTES = 8
UNREADABLE = "its content can't be made out"

_most_samples = ContextVar("most_samples", default=MOST_SAMPLES)


@contextmanager
def at_most(samples: int) -> Iterator[None]:
    """Lower the limit on samples, and with it that on unpacking, for this thread alone."""
    token = _most_samples.set(samples)
    try:
        yield
    finally:
        _most_samples.reset(token)


def most_samples() -> int:
    return min(MOST_SAMPLES, _most_samples.get())


def most_unpacked(packed: int) -> int:
    """The bytes that a file of ``packed`` bytes may unpack to."""
    by_size = max(ALWAYS_UNPACKED, MOST_PACKING * packed)
    return min(by_size, MOST_BYTES, SAMPLE_BYTES * most_samples())


def check_unpacked(size: int, most: int) -> None:
    if size > most:
        raise unpacks_too_far(most)


def unpacks_too_far(most: int) -> ReadError:
    return ReadError(
        f"too large: it unpacks to over {most / 1e6:,.0f} MB; "
        "export only the ECG, or a shorter part of it"
    )


def check_variables(count: int) -> None:
    if count > MOST_VARIABLES:
        raise ReadError(f"too many variables: over {MOST_VARIABLES:,}; save the ECG by itself")


def check_bytes(size: int) -> None:
    if size > MOST_BYTES:
        raise ReadError(f"too large: the limit is {MOST_BYTES / 1e9:g} GB; split the file")


def check_channels(count: int) -> None:
    if count > MOST_CHANNELS:
        raise ReadError(f"too many channels: {count}, of at most {MOST_CHANNELS}; export fewer")


def check_length(samples: int, fs: float | None = None, channels: int = 1) -> None:
    if (total := samples * channels) > (most := most_samples()):
        raise ReadError(f"too long: {total:,} samples, of at most {most:,}; split the file")
    if fs and samples > MOST_DAYS * 86_400 * fs:
        raise ReadError(
            f"too long: {samples:,} samples at {fs:g} Hz last over {MOST_DAYS} days; "
            "check the rate, or split the file"
        )


def check_promise(promised: int, held: int, what: str = "bytes") -> None:
    if promised > held:
        raise ReadError(
            f"cut short: the header promises {promised:,} {what}, and the file holds "
            f"{max(held, 0):,}; copy or export it again"
        )


@contextmanager
def parsing(part: str) -> Iterator[None]:
    """Report a failure to parse as damage to this ``part`` of a file. It is also a decorator."""
    try:
        yield
    except EcgbioError:
        raise
    except (ValueError, LookupError, TypeError, OverflowError, struct.error, zlib.error) as error:
        raise damaged(f"{part} can't be made out ({str(error)[:80]})") from None


def damaged(cause: str) -> ReadError:
    return ReadError(f"damaged: {cause}; copy or export it again")


# The helper process.

Result = TypeVar("Result")

# Chosen with room to spare: the process takes 0.2 GB of addresses with all its libraries, and the
# slowest of them, on a workbook, gets through about 2 MB of the file in a second.
BASE_MEMORY = 400 * 10**6  # bytes, beside two copies of what the file may unpack to
BASE_SECONDS, SECONDS_PER_BYTE = 10, 5e-6  # of processor time

_lock = threading.Lock()
_helpers: dict[int, "subprocess.Popen[bytes]"] = {}  # by parent's id: a fork needs its own


def in_helper(
    extract: Callable[[Path, int], Result], path: Path, what: str, library: str
) -> Result:
    """Call ``extract(path, most_bytes)`` in the helper process; it must return plain values.

    ``what`` names the format and ``library`` its parser, for the message if that isn't installed.
    """
    if not _is_installed(library):
        raise ReadError(f'reading {what} needs {library}: pip install "ecgbio[formats]"')
    size = path.stat().st_size
    seconds = BASE_SECONDS + round(SECONDS_PER_BYTE * size)
    request = extract, path.absolute(), most_unpacked(size), seconds
    with _lock:
        helper = _helper()
        assert helper.stdin and helper.stdout
        try:
            pickle.dump(request, helper.stdin)
            helper.stdin.flush()
            problem, result = pickle.load(helper.stdout)
        except (EOFError, OSError, pickle.UnpicklingError):
            _stop()
            raise ReadError(
                f"damaged or too large: {library} crashed on it, or ran out of memory or time; "
                "export only the ECG again"
            ) from None
        except BaseException:
            _stop()  # or its late answer would be taken for that of the next file
            raise
    if problem:
        raise ReadError(problem)
    return result  # type: ignore[no-any-return]


def serve() -> None:
    """Answer requests until the parent closes the pipe."""
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # whatever a library prints stays out of the answers
    while True:  # until an EOFError ends the process
        pickle.dump(_answer(*pickle.load(sys.stdin.buffer)), answers, pickle.HIGHEST_PROTOCOL)
        answers.flush()


def _answer(
    extract: Callable[[Path, int], Any], path: Path, most_bytes: int, seconds: int
) -> tuple[str | None, Any]:
    _limit_this_process(BASE_MEMORY + 2 * most_bytes, seconds)
    try:
        return None, extract(path, most_bytes)
    except EcgbioError as error:
        return str(error), None
    except MemoryError:
        return str(unpacks_too_far(most_bytes)), None
    except Exception:
        return str(damaged(UNREADABLE)), None


def _limit_this_process(memory: int, seconds: int) -> None:
    if sys.platform != "win32":
        import resource

        used = round(sum(os.times()[:2]))
        wanted = {resource.RLIMIT_AS: memory, resource.RLIMIT_CPU: used + seconds}
        for kind, most in (wanted | {resource.RLIMIT_CORE: 0}).items():
            with suppress(ValueError, OSError):  # the hard limit is lower, or isn't supported
                resource.setrlimit(kind, (most, resource.getrlimit(kind)[1]))


def _is_installed(library: str) -> bool:
    try:
        return importlib.util.find_spec(library) is not None
    except ImportError:
        return False


def _helper() -> "subprocess.Popen[bytes]":
    helper = _helpers.get(os.getpid())
    if helper is None or helper.poll() is not None:
        _stop()
        # Each of NumPy's threads would reserve addresses, which count towards the memory limit.
        settings = dict.fromkeys(["OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"], "1")
        settings["PYTHONPATH"] = os.pathsep.join(map(os.path.abspath, sys.path))
        helper = _helpers[os.getpid()] = subprocess.Popen(
            [sys.executable, "-P", "-c", f"from {__name__} import serve; serve()"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env=os.environ | settings,
        )
    return helper


@atexit.register
def _stop() -> None:
    if helper := _helpers.pop(os.getpid(), None):
        helper.kill()
        with suppress(OSError), helper:  # closes its pipes, and waits for it
            pass
