"""From data sets to training examples.

Each set is loaded without the people who are kept for testing. Its recordings are cut into windows
as long as a probe, and the averaged beat of each window is kept.
"""

import zlib
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
from joblib import Parallel, delayed
from sklearn.pipeline import Pipeline

from ecgbio.datasets import Dataset, SimulatedPerson, load
from ecgbio.datasets.dataset import natural_order
from ecgbio.datasets.loading import is_public
from ecgbio.datasets.public import cinc2017
from ecgbio.dsp import Floats, Singles
from ecgbio.dsp.encoder import standardise
from ecgbio.errors import InputError, InputTypeError, ReadError
from ecgbio.evaluation.trials import load_for_trials, without_test_people
from ecgbio.pipeline import make_pipeline
from ecgbio.recording import Beats, Recording, Unusable
from ecgbio.stages.embedding import METHODS, sample
from ecgbio.stages.seen import Hashes, hashes_to_record
from ecgbio.stages.two_leads import LEAD_NAMES, pick_leads
from ecgbio.training.simulation import SETTLING, non_ecg, through_random_device

Source = str | Path | Dataset

# This set names nobody, so each recording stands for a person. Some people recorded twice. That
# does little harm in training, but in a calibration they would pass for very close impostors.
UNNAMED = "cinc2017"
TOO_NOISY = "~"  # the label that its experts gave to noise

# Other placements, as sums of ptbxl's leads. The first is nearest to a chest strap, whose
# electrodes lie near V4 and near its mirror image on the right.
PLACEMENTS: dict[str, dict[str, float]] = {
    "V4 less half of V1": {"V4": 1, "V1": -0.5},
    "V5 less V1": {"V5": 1, "V1": -1},
    "V3": {"V3": 1},
    "V4": {"V4": 1},
    "II": {"II": 1},
}
MOST_PLACED = 2000  # records; the youngest patients' are taken, since young hearts look most alike
# The gate and the chest's cohort learn only from patients under this age, in years. Older ones
# would teach them that a beat without a P wave is from the chest, and add nothing to the FAR there.
YOUNG = 50

WINDOW, WINDOW_STEP = 4.0, 1.5  # seconds
MOST_WINDOWS = 20  # of a recording, spread over it
FEWEST_WINDOWS = 2  # of a session
SHORTEST_SESSION = WINDOW + (FEWEST_WINDOWS - 1) * WINDOW_STEP  # seconds
WINDOWS_PER_DEVICE = 2  # recorded windows for each one that goes through a simulated device
RECORDINGS_AT_ONCE = 100
SIMULATED_SEEDS = range(10_000, 10_480)


def load_set(
    source: Source, data: str | Path | None, leads: int, reading: dict[str, Any]
) -> Dataset:
    """Load a public set from ``data``, or a user's own with the options of ``ecgbio.read``."""
    if isinstance(source, Dataset):
        return source
    if not isinstance(source, str | Path):
        raise InputTypeError(
            f"can't train on a {type(source).__name__}: give a data set's name, a folder, "
            "a manifest, or an ecgbio.datasets.Dataset(recordings, people, sessions)"
        )
    if source == UNNAMED:
        return _load_unnamed(data, leads)
    both: dict[str, Any] = {"channel": list(LEAD_NAMES)} if leads == 2 else {}
    if is_public(source):
        return load_for_trials(source, data, kind="ecg", **both)
    given = {option: value for option, value in reading.items() if value is not None}
    return load(source, None if Path(source).exists() else data, **both | given)


def load_placements(data: str | Path | None) -> list[Dataset]:
    """Give ptbxl's training people at each of ``PLACEMENTS``; nothing if it lacks those leads."""
    leads = sorted({lead for mix in PLACEMENTS.values() for lead in mix})
    patients = without_test_people(load("ptbxl", data, channel=leads), None)
    by_age = np.argsort(patients.metadata["age"], kind="stable")
    readable = (i for i in by_age if _is_readable(patients.recordings[i]))
    if not (chosen := sorted(islice(readable, MOST_PLACED))):
        return []
    patients = patients.select(np.array(chosen))
    placed = []
    for name, mix in PLACEMENTS.items():
        factors = np.array([mix.get(lead, 0) for lead in leads])
        recordings = [Recording(r.samples @ factors, r.fs) for r in patients.recordings]
        labels, ages = (patients.people, patients.sessions), {"age": patients.metadata["age"]}
        placed.append(Dataset(recordings, *labels, name=name, metadata=ages))
    return placed


def young_people(placed: Sequence[Dataset]) -> set[str]:
    """Give the names of the ``YOUNG`` among those from ``load_placements``."""
    return {str(name) for one in placed for name in one.people[one.metadata["age"] < YOUNG]}


def _is_readable(recording: Recording) -> bool:
    """A copy of ptbxl may have been cut to some leads, which shows when a record is first read."""
    try:
        return recording.n_channels > 0
    except ReadError:
        return False


def training_part(dataset: Dataset, fold: int | None) -> tuple[Dataset, str]:
    """Leave out those whom a trial will test. Also give the name for ``trained_on``."""
    # PTB-XL has test folds of its own, and nobody is tested in the set that names nobody.
    has_own_folds = dataset.name == "ptbxl" and "strat_fold" in dataset.metadata
    kept = without_test_people(dataset, None if has_own_folds or dataset.name == UNNAMED else fold)
    title, kept.name = kept.name.rstrip("/"), dataset.name
    return kept, title


def _load_unnamed(data: str | Path | None, leads: int) -> Dataset:
    if leads == 2:
        raise InputError(f"{UNNAMED} has no lead II: leave it out for two-lead")
    if data is None:
        raise InputError(f"{UNNAMED} doesn't download: pass the folder that holds it with --data")
    clean = {name: recording for name, recording, label in cinc2017(data) if label != TOO_NOISY}
    return Dataset(list(clean.values()), list(clean), name=UNNAMED)


@dataclass(frozen=True, eq=False)
class Session:
    """One person on one day. The windows as they were recorded come first, in their order."""

    waveforms: Singles  # shape (windows, samples, leads)
    times: Floats
    rr: Floats
    # These two leave out the windows that went through a simulated device.
    shapes: Floats
    log_sizes: Floats


@dataclass(frozen=True, eq=False)
class Person:
    """Somebody's usable sessions, in the order of time, and the hashes of their recordings."""

    name: str
    sessions: list[Session]
    hashes: Hashes


@dataclass(frozen=True)
class _Windows:
    """The averaged beats of one recording's windows."""

    recorded: list[Beats]
    simulated: list[Beats]
    hashes: Hashes
    checksum: int


def gather_people(
    dataset: Dataset, leads: int, seed: int, jobs: int | None, report: Callable[[float], None]
) -> list[Person]:
    """Give everybody who has a usable session. ``report`` is told what share is done."""
    visits: dict[Any, dict[Any, list[_Windows]]] = defaultdict(lambda: defaultdict(list))
    labels = zip(dataset.people.tolist(), dataset.sessions.tolist(), strict=True)
    cut = _cut_all(dataset.recordings, leads, seed, jobs, report)
    for (person, session), windows in zip(labels, cut, strict=True):
        # Some sets file one recording under two sessions, which would teach that nothing changes.
        earlier = (other for files in visits[person].values() for other in files)
        if all(other.checksum != windows.checksum for other in earlier):
            visits[person][session].append(windows)
    people = [_as_person(str(name), visits[name]) for name in sorted(visits)]
    return [person for person in people if person.sessions]


def front_end(leads: int, quality: str = "standard") -> Pipeline:
    """The stages of the learned method up to its averaged beats."""
    return make_pipeline(METHODS[leads], quality=quality)[:-2]


def as_session(recorded: Sequence[Beats], simulated: Sequence[Beats] = ()) -> Session:
    """Join the first averaged beat of each window."""
    windows: list[Any] = [*recorded, *simulated]
    waveforms = np.atleast_3d(np.array([window.waveforms[0] for window in windows], np.float32))
    rr = np.array([window.rr[0] for window in windows])
    shapes, sizes = standardise(np.array([sample(window)[0] for window in recorded]))
    return Session(waveforms, windows[0].times, rr, shapes, np.log(sizes))


def non_beat_shapes(count: int, leads: int, random: np.random.Generator) -> Floats:
    """Give the shapes of up to so many signals that are no ECG.

    The quality check turns most such signals down. The network learns to match the rest to nobody.
    """
    signals = [non_ecg(WINDOW, leads, random) for _ in range(count)]
    results = front_end(leads, quality="passthrough").transform(signals)
    return as_session([result for result in results if isinstance(result, Beats)]).shapes


def simulated_shapes(leads: int) -> Floats:
    """Give one shape each of some of the simulator's people."""
    recordings = [SimulatedPerson(seed).record(WINDOW, leads=leads) for seed in SIMULATED_SEEDS]
    results = front_end(leads).transform(recordings)
    return as_session([result for result in results if isinstance(result, Beats)]).shapes


def _cut_all(
    recordings: list[Recording],
    leads: int,
    seed: int,
    jobs: int | None,
    report: Callable[[float], None],
) -> Iterator[_Windows]:
    starts = range(0, len(recordings), RECORDINGS_AT_ONCE)
    tasks = (delayed(_cut)(recordings[i : i + RECORDINGS_AT_ONCE], leads, seed) for i in starts)
    for done, results in enumerate(Parallel(jobs, return_as="generator")(tasks), start=1):
        report(done / len(starts))
        yield from results


def _cut(recordings: list[Recording], leads: int, seed: int) -> list[_Windows]:
    stages = front_end(leads).fit(recordings)  # This refuses an EEG, or the wrong leads.

    def usable(windows: list[Recording]) -> list[Beats]:
        return [beats for beats in stages.transform(windows) if not isinstance(beats, Unusable)]

    results = []
    for recording in recordings:
        ecg = pick_leads(recording) if leads == 2 else stages["demodulator"].process(recording)
        checksum = zlib.crc32(recording.samples.tobytes())
        # Seeded by its content, a recording gives the same windows whoever else is in the set.
        recorded, simulated = _windows(ecg, np.random.default_rng([seed, checksum]))
        hashes = hashes_to_record(recording)
        results.append(_Windows(usable(recorded), usable(simulated), hashes, checksum))
    return results


def _windows(
    ecg: Recording | Unusable, random: np.random.Generator
) -> tuple[list[Recording], list[Recording]]:
    """Give the windows as they were recorded, and some as other devices would have them."""
    if isinstance(ecg, Unusable) or ecg.duration < WINDOW:
        return [], []
    last = ecg.duration - WINDOW
    starts = np.linspace(0, last, min(int(last / WINDOW_STEP) + 1, MOST_WINDOWS))
    simulated = []
    for start in random.uniform(0, last, len(starts) // WINDOWS_PER_DEVICE):
        lead_in = min(start, SETTLING)
        part = through_random_device(ecg.crop(start - lead_in, start + WINDOW), random)
        simulated.append(part.crop(lead_in))
    return [ecg.crop(start, start + WINDOW) for start in starts], simulated


def _as_person(name: str, visits: dict[Any, list[_Windows]]) -> Person:
    sessions = []
    for label in sorted(visits, key=natural_order):
        recorded = [beats for file in visits[label] for beats in file.recorded]
        simulated = [beats for file in visits[label] for beats in file.simulated]
        if len(recorded) >= FEWEST_WINDOWS:
            sessions.append(as_session(recorded, simulated))
    hashes = [file.hashes for files in visits.values() for file in files]
    return Person(name, sessions, np.concatenate(hashes))
