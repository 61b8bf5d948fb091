"""The lock itself. It imports scikit-learn only to make a method, so most upkeep is quick."""

from __future__ import annotations

import os
import warnings
from collections.abc import Callable, Iterable, Iterator
from copy import copy
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import platformdirs

from ecgbio.errors import EcgbioWarning, InputError, InputTypeError
from ecgbio.lock import history, records
from ecgbio.lock.blocking import TRIES, Count
from ecgbio.lock.history import Origin
from ecgbio.lock.keys import hash_password, is_password, normal_password
from ecgbio.lock.learning import NearMisses
from ecgbio.lock.live import Chunk, Live, LiveAttempt, LiveRecording
from ecgbio.lock.records import Learnt, Template, enrolled_name, plain_name
from ecgbio.lock.results import (
    Calibration,
    Decision,
    Entry,
    Event,
    Person,
    Progress,
    StoreError,
    with_check,
)
from ecgbio.lock.store import Store, Transaction
from ecgbio.recording import Recording

if TYPE_CHECKING:
    from ecgbio.lock.attempts import Attempt, Claim, Search
    from ecgbio.lock.gallery import Gallery
    from ecgbio.lock.methods import Method, MethodChoice

    Signal = Recording | Iterable[Chunk]

STORE_FILE = "store.sqlite3"
LONGEST_WAY = 64  # characters


class Lock:
    """Enrols people in an encrypted store, recognises them, and limits failed tries.

    Threads and processes can share a store. Wherever a method takes a recording, it also takes a
    function that gives one, such as ``lambda: record(4)``, and calls it only after its own checks.
    A near miss is remembered by the object, so give each user of a server their own ``visit``.
    A store that is damaged, too new, out of room or without its key raises ``StoreError``.

    Parameters
    ----------
    home : path, optional
        The store's folder. By default ``ECGBIO_HOME``, else one in the user's data folder.
    key_file : path, optional
        The file that holds the key; the first enrolment makes it. By default ``ECGBIO_KEY_FILE``,
        else the key is in the system keyring, or without one in the user's configuration folder.

    Attributes
    ----------
    path : pathlib.Path
        The store's file.

    Examples
    --------
    >>> import tempfile
    >>> from ecgbio.datasets import SimulatedPerson
    >>> from ecgbio.lock import Lock
    >>> alice, stranger = SimulatedPerson(1), SimulatedPerson(9)
    >>> folder = tempfile.TemporaryDirectory()
    >>> lock = Lock(folder.name, key_file=f"{folder.name}/key")
    >>> lock.enroll("alice", alice.record(30)).name
    'alice'
    >>> lock.verify("alice", alice.record(4, day=1)).accepted
    True
    >>> decision = lock.verify("alice", stranger.record(4))
    >>> decision.accepted, decision.tries_left
    (False, 2)
    >>> folder.cleanup()
    """

    def __init__(
        self,
        home: str | os.PathLike[str] | None = None,
        key_file: str | os.PathLike[str] | None = None,
    ) -> None:
        # Not the data folder itself, which on macOS and Windows also holds the fallback keys.
        usual = platformdirs.user_data_path("ecgbio", appauthor=False) / "lock"
        self.path = (_given(home, "ECGBIO_HOME") or usual) / STORE_FILE
        self._store = Store(self.path, _given(key_file, "ECGBIO_KEY_FILE"))
        self._near_misses, self._way = NearMisses(), "python"
        self._shared: dict[str, Gallery] = {}  # It is filled at first use, for all copies at once.

    def enroll(
        self,
        name: str,
        recordings: Recording | Iterable[Recording] | Callable[[], Recording | Iterable[Recording]],
        *,
        method: MethodChoice = None,
        weights: str | os.PathLike[str] | None = None,
        far: float | None = None,
        password: str | None = None,
        replace: bool = False,
        learn: bool = True,
        refuse_replays: bool = False,
    ) -> Person:
        """Store a person's template.

        It warns of an unusable recording among usable ones, of a heart that matches another name,
        of a name that could mislead, and of a sensor on which people look alike.

        Parameters
        ----------
        name : str
            Any printable text.
        recordings : Recording, or list of Recording
            ECG or FM sound: 10 s in all is enough, and 30 s is advised. Copies count once.
        method : str, path or Pipeline, optional
            A method's name, a pipeline of registered stages, a pretrained one or a saved file; by
            default the recommended one. Its scores must not depend on who else is enrolled.
        weights : path, optional
            A file from ``ecgbio train``, in place of the shipped weights. It must stay where it is.
        far : float, optional
            The false accept rate per try to aim for, as a fraction, if the verifier has ``far``.
        password : str, optional
            A fallback of at least 8 characters, for ``verify_password``.
        replace : bool, default False
            Allow replacing somebody of that name, with their password, their failed tries and
            what was learnt.
        learn : bool, default True
            Learn from accepted tries, and from near misses that the password follows. The
            published methods never learn.
        refuse_replays : bool, default False
            Reject a recording that the lock has already seen of this person, these included.

        Returns
        -------
        Person

        Raises
        ------
        UnusableSignalError
            If less than 10 s is usable. Nothing is stored.
        """
        from ecgbio.lock.enrolment import Enrolment

        enrolment = Enrolment(
            self._gallery,
            self._way,
            name,
            method=method,
            weights=weights,
            far=far,
            password=password,
            replace=replace,
            learn=learn,
            refuse_replays=refuse_replays,
        )
        given: Any = recordings() if callable(recordings) else recordings
        return enrolment.complete(list(given) if _is_several(given) else [given])

    def verify(
        self,
        name: str,
        recording: Signal | Callable[[], Signal],
        *,
        far: float | None = None,
        progress: Callable[[Progress], object] | None = None,
    ) -> Decision:
        """Make one try as ``name``.

        Parameters
        ----------
        name : str
            Who the person claims to be.
        recording : Recording, or iterable of Recording
            4 s of ECG or FM sound; a longer one is judged as a whole, once. Consecutive chunks,
            such as ``listen()`` gives, make a live try: it accepts as soon as it is sure, from
            3 s, and in doubt listens on to 12 s.
        far : float, optional
            The false accept rate for this whole try, as a fraction; by default the enrolled one.
        progress : callable, optional
            Called with a ``Progress`` after each chunk of a live try.

        Returns
        -------
        Decision
            True only if accepted.

        Raises
        ------
        UnusableSignalError
            If the recording can't be judged. That costs no try.
        LockedOutError
            While the name is blocked.
        """
        return _make(self._claim(name, far).checked(), recording, progress)

    def verify_password(self, name: str, password: str) -> Decision:
        """Make one try with the fallback password, which works while the ECG is blocked.

        Wrong passwords have a count of their own, with the same limits. The right one clears both,
        and the count of searches. It also has the template learn a near miss of the last minute,
        if that came through this object and no block lies between.

        Parameters
        ----------
        name : str
            Who the person claims to be.
        password : str
            As given to ``enroll`` or ``set_password``.

        Returns
        -------
        Decision
            True only if accepted.

        Raises
        ------
        LockedOutError
            While the password is blocked.
        """
        name, password = plain_name(name), normal_password(password)
        with self._store.transaction(write=True) as rows:
            name = enrolled_name(rows, name)
            template, origin = Template.load(rows, name), Origin("verify", name, "password")
            counts = records.load_counts(rows, name, template.enrolment)
            searches = records.load_search_count(rows)
            if template.password is None:
                raise InputError(f"{name!r} has no password: set one with `ecgbio password`")
            with history.counting_refusals(rows, origin):
                counts.password.check(f"the password of {name!r}")
            # Like an attempt by ECG, it is on disk as a failure before anything is compared.
            failed = counts.password.failed()
            records.save_counts(rows, name, replace(counts, password=failed))
            rejection = history.add(rows, origin, "rejected")
            rows.commit()
            if not is_password(password, template.password):
                if wait := failed.blocked_for():
                    history.add(rows, origin, "blocked", wait)
                return Decision(False, name, *failed.standing())
            near_miss = self._near_misses.pop(name, None)
            if near_miss and not near_miss.can_be_vouched_for(rows, counts):
                near_miss = None
            records.save_counts(rows, name, counts.after_password())
            records.save_search_count(rows, searches.after_password())
            history.withdraw(rows, rejection)
            history.add(rows, origin, "accepted")
        learnt = near_miss is not None and near_miss.update.learn(self._store, vouched=True)
        return Decision(True, name, TRIES, 0.0, learnt=learnt)

    def identify(
        self,
        recording: Signal | Callable[[], Signal],
        *,
        far: float | None = None,
        progress: Callable[[Progress], object] | None = None,
    ) -> Decision:
        """Find who this is, if anybody. Blocked names are left out.

        Three searches in a row that find nobody block searching, but nobody's own claim.

        Parameters
        ----------
        recording : Recording, or iterable of Recording
            As for ``verify``.
        far : float, optional
            The false accept rate over the whole search, as a fraction; by default the enrolled one.
        progress : callable, optional
            As for ``verify``.

        Returns
        -------
        Decision
            True only if somebody was found.

        Raises
        ------
        UnusableSignalError
            If the recording can't be judged. That costs no try.
        LockedOutError
            While searching is blocked, or every name is.
        """
        return _make(self._search(far).checked(), recording, progress)

    def begin_verify(self, name: str, *, far: float | None = None) -> Live[Decision]:
        """Begin a live try as ``name``, for a caller who pushes the signal in as it comes.

        Parameters
        ----------
        name : str
            Who the person claims to be.
        far : float, optional
            As for ``verify``.

        Returns
        -------
        Live
        """
        return LiveAttempt(self._claim(name, far).checked())

    def begin_identify(self, *, far: float | None = None) -> Live[Decision]:
        """Begin a live search.

        Parameters
        ----------
        far : float, optional
            As for ``identify``.

        Returns
        -------
        Live
        """
        return LiveAttempt(self._search(far).checked())

    def begin_enroll(self, name: str, seconds: float = 30, **options: Any) -> Live[Person]:
        """Begin a live enrolment. Nothing is stored before its ``finish``.

        Parameters
        ----------
        name : str
            As for ``enroll``.
        seconds : float, default 30
            Of usable signal to gather, from 10 to 300.
        **options
            The keywords of ``enroll``.

        Returns
        -------
        Live
        """
        from ecgbio.lock.enrolment import Enrolment

        enrolment = Enrolment(self._gallery, self._way, name, **options)
        return LiveRecording(enrolment.method, enrolment.check_seconds(seconds), enrolment.complete)

    def begin_guest(self, seconds: float = 12) -> Live[list[Recording]]:
        """Begin to record one guest. Its ``finish`` gives an entry for ``calibrate(guests=...)``.

        Parameters
        ----------
        seconds : float, default 12
            Of usable signal to gather, from 4 to 60.

        Returns
        -------
        Live
        """
        from ecgbio.lock.guests import begin_guest

        return begin_guest(self._gallery, seconds)

    def visit(self) -> Self:
        """Give a lock on the same store and caches, with its own memory of near misses.

        One user's password then can't vouch for another user's near miss.

        Returns
        -------
        Lock
        """
        other = copy(self)
        other._near_misses = NearMisses()
        return other

    def via(self, way: str) -> Self:
        """Give the same lock and visit, whose entries in the history say by which way they came.

        Parameters
        ----------
        way : str
            A short label, such as "file", "sensor" or "back door".

        Returns
        -------
        Lock
        """
        if not (isinstance(way, str) and way.isprintable() and 0 < len(way) <= LONGEST_WAY):
            raise InputError(
                f"the way is {way!r:.80}: give 1 to {LONGEST_WAY} printable characters"
            )
        if way == "password":
            raise InputError("the way 'password' marks tries with the password: choose another")
        other = copy(self)
        other._way = way
        return other

    def check(self, name: str | None = None) -> None:
        """Raise as a try would before it reads its signal. It is no try, and is not in the history.

        Parameters
        ----------
        name : str, optional
            Who would be claimed. Without it, a search is checked.

        Raises
        ------
        LockedOutError
            While that try is blocked.
        """
        attempt = self._search(None) if name is None else self._claim(name, None)
        attempt.checked(is_attempt=False)

    def monitor(
        self,
        name: str,
        stream: Signal,
        *,
        far: float | None = None,
    ) -> Iterator[Event]:
        """Keep checking that ``name`` holds the sensor, in constant memory.

        Each second it judges the last 4 s. Becoming present is a try like any other.

        Parameters
        ----------
        name : str
            Who should hold the sensor.
        stream : Recording, or iterable of Recording
            Consecutive blocks of any length, such as ``listen()`` gives. None among them says that
            the source has stalled, which ends a presence at once. So does falling 5 s behind
            the clock.
        far : float, optional
            The false accept rate per window, as a fraction; by default the enrolled one.

        Returns
        -------
        iterator of Event
            One for each change of state, and at least one. When it ends or raises, nobody is
            known to be present.
        """
        from ecgbio.lock.monitor import watch

        claim = self._claim(name, far, "monitor")
        return watch(claim, [stream] if isinstance(stream, Recording) else stream)

    def people(self) -> list[Person]:
        """List who is enrolled, sorted by name. A damaged record gives a warning instead.

        Returns
        -------
        list of Person
        """
        if not self._store.exists():
            return []
        found = []
        with self._store.transaction() as rows:
            for name in rows.names():
                try:
                    found.append(records.describe_person(rows, name))
                except StoreError as error:
                    warnings.warn(str(error), EcgbioWarning, stacklevel=2)
            return self._with_checks(rows, found)

    def person(self, name: str) -> Person:
        """Give one of ``people``. It is no try.

        Parameters
        ----------
        name : str
            Somebody who is enrolled.

        Returns
        -------
        Person
        """
        with self._store.transaction() as rows:
            person = records.describe_person(rows, enrolled_name(rows, name))
            return self._with_checks(rows, [person])[0]

    def search_standing(self) -> tuple[int, float]:
        """Say whether ``identify`` may be tried.

        Returns
        -------
        tries_left : int
            Searches until a block.
        blocked_for : float
            Seconds until the next search is allowed; 0 if it is now.
        """
        if not self._store.exists():
            return TRIES, 0.0
        with self._store.transaction() as rows:
            return records.load_search_count(rows).standing()

    def leads(self, name: str | None = None) -> tuple[str, ...] | None:
        """Say which leads to read for a try.

        Parameters
        ----------
        name : str, optional
            Who will be claimed. Without it, the leads with which a search can find everybody.

        Returns
        -------
        tuple of str, or None
            ``("I", "II")`` for the method "two-lead", and None where any one lead will do.
        """
        with self._store.transaction() as rows:
            if name is None:
                methods = [profile.method for profile in self._gallery.profiles(rows)]
            else:
                methods = [self._method_of(rows, enrolled_name(rows, name))]
        return next((method.leads for method in methods if method.leads), None)

    def history(self, name: str | None = None) -> list[Entry]:
        """List the tries, blocks, enrolments, removals and changes of password, the oldest first.

        It has the last 250 of each kind: acceptances, rejections, blocks, and all the rest.

        Parameters
        ----------
        name : str, optional
            Give only this person's entries.

        Returns
        -------
        list of Entry
        """
        if not self._store.exists():
            return []
        with self._store.transaction() as rows:
            name = None if name is None else enrolled_name(rows, name)
            return [entry for entry in history.entries(rows) if name in (None, entry.name)]

    def set_password(self, name: str, password: str | None) -> None:
        """Set, change or remove a person's fallback password, and clear its failed tries.

        It doesn't ask for the old one, so let only whoever manages the lock call it.

        Parameters
        ----------
        name : str
            Somebody who is enrolled.
        password : str or None
            At least 8 characters, or None to remove it.
        """
        name, stored = plain_name(name), None if password is None else hash_password(password)
        with self._store.transaction(write=True) as rows:
            template = Template.load(rows, name)
            counts = records.load_counts(rows, name, template.enrolment)
            replace(template, password=stored).save(rows, name)
            records.save_counts(rows, name, replace(counts, password=Count()))
            history.add(rows, Origin("password", name, self._way), "set" if stored else "removed")
            rows.scrub()

    def set_learning(self, name: str, learn: bool) -> None:
        """Turn learning on or off for a person. What was learnt stays until ``forget``.

        Parameters
        ----------
        name : str
            Somebody who is enrolled.
        learn : bool
            As for ``enroll``.
        """
        name = plain_name(name)
        with self._store.transaction(write=True) as rows:
            if learn and not self._method_of(rows, name).knows_far:
                raise InputError(f"the method of {name!r} can't learn: enrol with the default one")
            learnt = Learnt.load(rows, name, Template.load(rows, name).enrolment)
            replace(learnt, learning=bool(learn)).save(rows, name)

    def forget(self, name: str) -> None:
        """Drop what was learnt of a person, and overwrite it. Their enrolment stays.

        Parameters
        ----------
        name : str
            Somebody who is enrolled.
        """
        self._near_misses.pop(name := plain_name(name), None)
        with self._store.transaction(write=True) as rows:
            learnt = Learnt.load(rows, name, Template.load(rows, name).enrolment)
            replace(learnt, samples=()).save(rows, name)
            rows.scrub()

    def calibrate(
        self, guests: Iterable[Recording | Iterable[Recording]] | None = None
    ) -> list[Calibration]:
        """Make ``far`` hold on this lock's sensor, on which people may look more alike than usual.

        With guests, the threshold rises as far as their scores show that it must, and further the
        fewer they are. That replaces earlier guests' calibration, and nothing else drops it.
        Without guests, the scores adapt to the enrolled people, of whom it takes three. A lock can
        have both, and neither loosens ``far``. Both also hold for whoever enrols later. People with
        other weights or another placement are calibrated apart.

        It warns of each guest who is left out, as unusable or as the same person again. With too
        few guests it warns, and changes nothing.

        Parameters
        ----------
        guests : list of Recording, optional
            A recording, or a list of them, for each of two or more people who are not enrolled.
            Four guests of 12 s are advised. Only their count and three numbers are kept.

        Returns
        -------
        list of Calibration
            One for each group that is calibrated apart.
        """
        from ecgbio.lock.calibration import calibrate
        from ecgbio.lock.guests import calibrate_with_guests, hosts

        if guests is None:
            with self._store.transaction(write=True) as rows:
                groups = calibrate(rows, self._gallery.profiles(rows))
        else:
            groups = calibrate_with_guests(self._gallery, hosts(self._gallery), _visits(guests))
        for note in dict.fromkeys(note for group in groups for note in group.notes):
            warnings.warn(note, EcgbioWarning, stacklevel=2)
        return groups

    def remove(self, name: str) -> None:
        """Erase a person, also from the history, and overwrite their bytes in the store's file.

        Parameters
        ----------
        name : str
            Somebody who is enrolled.
        """
        with self._store.transaction(write=True) as rows:
            history.erase_name(rows, name := plain_name(name))
            history.add(rows, Origin("remove", None, self._way), "removed")
            rows.erase(name)

    def backup(self, path: str | os.PathLike[str], passphrase: str) -> list[str]:
        """Write the store to one encrypted file, with the weights and pipelines that it needs.

        Other processes can go on using the store. The file doesn't hold the store's key.

        Parameters
        ----------
        path : path
            It appears whole or not at all. It replaces an earlier backup, but no other file.
        passphrase : str
            At least 8 characters. Whoever has both it and the file has everybody's template.

        Returns
        -------
        list of str
            The names in the backup.
        """
        from ecgbio.lock.backup import backup

        return backup(self._store, Path(path).expanduser(), passphrase)

    def restore(
        self, path: str | os.PathLike[str], passphrase: str, *, replace: bool = False
    ) -> list[str]:
        """Make the store from a backup, whole or not at all, under this lock's own key.

        A key file that exists is used and never changed. Otherwise a new key is made.

        Parameters
        ----------
        path : path
            A file that ``backup`` wrote.
        passphrase : str
            As given to ``backup``.
        replace : bool, default False
            Allow replacing a store that exists, with everybody in it.

        Returns
        -------
        list of str
            The names in the backup.

        Raises
        ------
        ReadError
            If the passphrase is wrong, or the file is damaged. Nothing is changed.
        """
        from ecgbio.lock.backup import restore

        return restore(self._store, Path(path).expanduser(), passphrase, replace, self._way)

    @property
    def _gallery(self) -> Gallery:
        from ecgbio.lock.gallery import Gallery

        return self._shared.get("gallery") or self._shared.setdefault(
            "gallery", Gallery(self._store)
        )

    def _claim(self, name: str, far: float | None, action: str = "verify") -> Claim:
        from ecgbio.lock.attempts import Claim

        return Claim(
            self._gallery, self._near_misses, Origin(action, plain_name(name), self._way), far
        )

    def _search(self, far: float | None) -> Search:
        from ecgbio.lock.attempts import Search

        return Search(self._gallery, self._near_misses, Origin("identify", None, self._way), far)

    def _with_checks(self, rows: Transaction, people: list[Person]) -> list[Person]:
        if not records.was_calibrated(rows):  # Then no method needs to be made, which is slow.
            return people
        checks = self._gallery.checks(rows, [person.name for person in people])
        return list(map(with_check, people, checks))

    def _method_of(self, rows: Transaction, name: str) -> Method:
        from ecgbio.lock.methods import stored_method

        return stored_method(name, Template.load(rows, name), self.path.parent)


def _make(
    attempt: Attempt,
    source: Signal | Callable[[], Signal],
    progress: Callable[[Progress], object] | None,
) -> Decision:
    signal: Any = source() if callable(source) else source
    if _is_several(signal):
        return LiveAttempt(attempt).run(signal, progress)
    return attempt.decide(attempt.analyse(signal))


def _visits(guests: Any) -> list[list[Recording]]:
    """Give each guest's recordings."""
    visits = [
        list(guest) if _is_several(guest) else [guest]
        for guest in (guests if _is_several(guests) else [guests])
    ]
    for one in (one for visit in visits for one in visit):
        if not isinstance(one, Recording):
            raise InputTypeError(
                f"a guest is {type(one).__name__}: give a Recording for each, such as "
                "ecgbio.read(path) gives"
            )
    return visits


def _is_several(given: object) -> bool:
    """Whether it holds recordings. A path or an array of samples doesn't, and is refused later."""
    is_samples = isinstance(given, np.ndarray) and given.dtype != object
    return isinstance(given, Iterable) and not isinstance(given, str | bytes) and not is_samples


def _given(path: str | os.PathLike[str] | None, variable: str) -> Path | None:
    path = path or os.environ.get(variable)
    return Path(path).expanduser().absolute() if path else None
