"""Any text table: each column that isn't a clock becomes a channel, with its rate and unit."""

from dataclasses import dataclass, replace
from datetime import datetime
from functools import partial
from pathlib import Path

import numpy as np

from ecgbio.channel_names import Role, names_another_sensor, role_of, unit_in, words
from ecgbio.dsp import Floats
from ecgbio.errors import ReadError
from ecgbio.io import limits
from ecgbio.io.clocks import Clock, as_clock, by_best_clock, date_in, unix_date
from ecgbio.io.reader import (
    SAME_RATE,
    BuiltInReader,
    Channel,
    Options,
    Signal,
    refuse_clock,
    warn,
    with_details,
)
from ecgbio.io.text import header, packets, reshaping
from ecgbio.io.text.cells import Text, decode
from ecgbio.io.text.table import Table

POLAR_RATE = 130.0  # Hz; with stamps in ns, it shows that a Polar chest strap wrote the file
ONLY_NANOSECONDS = 1e17  # no clock in another unit has counted so far
SLOW_STEP = 0.5  # seconds between rows
FEWEST_SPACED = 20  # evenly spaced values show that a column has a lower rate than the rows


class TextReader(BuiltInReader):
    """A format that is text, and so can also be a sheet of a workbook or lie in an archive."""

    def channels(self, path: Path, options: Options) -> list[Channel]:
        return self.channels_in(Text(path, path.name), options)

    def channels_in(self, text: Text, options: Options) -> list[Channel]:
        raise NotImplementedError


class TableReader(TextReader):
    """Any CSV or text table."""

    def recognises(self, head: bytes) -> bool:
        return bool(decode(head).strip())

    def channels_in(self, text: Text, options: Options) -> list[Channel]:
        """The channels of every table in a text. Only the first block's are taken unasked."""
        first, *later = reshaping.blocks(text)
        channels = _of_block(first, options)
        if not later:
            return channels
        labels = [channel.label for channel in channels if channel.role != Role.TIME]
        channels = [replace(c, load=partial(_load_first_block, c, text, later)) for c in channels]
        for number, block in enumerate(later, 2):
            for label in labels[: limits.MOST_CHANNELS - len(channels)]:
                load = partial(_load_later_block, block, options, label)
                channels.append(Channel(f"block {number} {label}", load, Role.OTHER))
        return channels


def _load_first_block(channel: Channel, text: Text, later: list[Text]) -> Signal:
    warn(
        f"{text.name}: only the first of its {len(later) + 1} blocks is read; "
        f'for another, give --channel "block 2 {channel.label}" (channel= in Python)'
    )
    return channel.load()


def _load_later_block(block: Text, options: Options, label: str) -> Signal:
    for channel in _of_block(block, options):
        # The range, and so the unit, may change between blocks.
        if channel.label.rsplit(" (", 1)[0] == label.rsplit(" (", 1)[0]:
            return channel.load()
    raise ReadError(f"that block has no {label}; choose another with --channel")


def plain_tables(text: Text) -> list[reshaping.Part]:
    """The tables in a text, with that of the ECG first. Mostly there is one: the text itself."""
    text = reshaping.unwrapped(text)
    return reshaping.by_label(text) or packets.by_packet(text) or reshaping.by_source(text)


def _of_block(text: Text, options: Options) -> list[Channel]:
    channels: list[Channel] = []
    for part in plain_tables(text):
        if part.recording:
            role = Role.OTHER if role_of(part.recording) == Role.OTHER else Role.UNKNOWN
            load = partial(_load_recording, part, options)
            channels.append(Channel(part.recording, load, role, is_recording=True))
            continue
        try:
            table = Table(part.text, names=part.names)
        except ReadError:
            if not channels:
                raise
            continue  # the rows of another source needn't fit the header
        found = channels_of(table, options, source=part.source)
        channels += [c for c in found if not channels or (c.role or 0) <= Role.OTHER]
    return channels


def _load_recording(part: reshaping.Part, options: Options) -> Signal:
    return channels_of(Table(part.text, part.names), options)[-1].load()


def channels_of(
    table: Table,
    options: Options,
    unit: str | None = None,
    rate: float | None = None,
    source: str = "",
) -> list[Channel]:
    """One channel for each column. ``unit`` and ``rate`` are what a device's reader knows."""
    clocks = [found for column in table.columns if (found := _as_clock(table, column))]
    if table.doubtful and not (any(table.names) or clocks or options.channels):
        raise ReadError(
            "its commas could be decimal marks or separators: for one column, write its name in a "
            "first line; for two, choose 0 or 1 with --channel (channel= in Python)"
        )
    above = [line[: header.LONGEST_STATEMENT] for line in table.preamble]
    unit = header.stated_unit(above) or table.unit_in_a_column() or unit
    loader = _Loader(table, clocks, rate or header.stated_rate(above), options.fs)
    too_slow = len(table.columns) > len(clocks) + 1 and any(_is_slow(table, c) for c in clocks)
    channels = []
    for column, name in enumerate(table.names):
        if any(clock.place == column for clock in clocks):
            channels.append(Channel(name, partial(refuse_clock, f"column {column}"), Role.TIME))
            continue
        role = _role(table, column)
        if role == Role.UNKNOWN and too_slow:
            role = Role.OTHER
        if source and role == Role.UNKNOWN:  # "value" is whatever the row's source measures
            name, role = f"{source} {name}".strip(), role_of(source)
        channels.append(Channel(name, partial(loader.load, column, unit_in(name) or unit), role))
    taken = _date_of_first_row(table, clocks) or header.stated_date(above)
    return with_details(channels, taken, header.stated_placement([*above, source]))


def _as_clock(table: Table, column: int) -> Clock | None:
    if table.holds_stamps(column):
        return Clock(column, 1.0, on_arrival=True, stamps=True)
    first, alone = column == table.columns[0], len(table.columns) == 1
    return as_clock(column, table.names[column], table.sample(column), first, alone)


def _is_slow(table: Table, clock: Clock) -> bool:
    """Whether most rows are so far apart that no column can be an ECG, as in a log of training."""
    steps = np.diff(table.sample(clock.place)) * (clock.seconds or 0)
    return bool(np.mean(steps >= SLOW_STEP) > 0.5) if len(steps) else False


def _role(table: Table, column: int) -> Role:
    name = table.names[column]
    role = role_of(name)
    if role <= Role.ECG:
        return role
    wordy = len(words(name.partition("(")[0])) > 2
    if len(table.names) == 1 and wordy and not names_another_sensor(name):
        return Role.UNKNOWN  # a title, which needn't be about the column
    if column not in table.columns:
        return Role.STATUS
    if role != Role.UNKNOWN or unit_in(name):
        return role
    if len(table.columns) > 1 and set(np.nan_to_num(table.sample(column))) == {0, 1}:
        return Role.STATUS
    # Of "signal_mV" and "x", the voltage is the likelier signal.
    return Role.OTHER if any(map(unit_in, table.names)) else role


def _date_of_first_row(table: Table, clocks: list[Clock]) -> datetime | None:
    dates = [date_in(table.first_cell(clock.place)) for clock in clocks]
    dates += [unix_date(table.sample(clock.place)[0]) for clock in clocks if not clock.counts]
    return next(filter(None, dates), None)


@dataclass(frozen=True)
class _Loader:
    """Loads a table's columns. ``stated`` is the header's rate, and ``given`` the caller's."""

    table: Table
    clocks: list[Clock]
    stated: float | None
    given: float | None

    def load(self, column: int, unit: str | None) -> Signal:
        interleaved, spacing = self._interleaved(column), self._spacing(column)
        stated = self.stated
        if spacing.step and not interleaved:
            stated = stated / spacing.step if stated and not self.clocks else None

        def own_rows(*clock: Clock) -> list[Floats]:
            wanted = [column, *(one.place for one in clock)]
            loaded = self.table.load([*wanted, *interleaved], timed=bool(self.clocks))
            own, theirs = loaded[: len(wanted)], loaded[len(wanted) :]
            if not interleaved:
                return [values[spacing] for values in own]
            kept = np.isfinite(own[0]) | np.isnan(theirs).all(axis=0)
            return [values[kept] for values in own]

        if timed := by_best_clock(self.clocks, own_rows, stated, self.given):
            samples, fs = timed
            in_ns = any(
                c.seconds == 1e-9 or self.table.sample(c.place)[0] > ONLY_NANOSECONDS
                for c in self.clocks
            )
            polar = in_ns and fs and abs(fs / POLAR_RATE - 1) < SAME_RATE
            return Signal(samples, fs, unit, placement="chest" if polar else None)
        if interleaved or spacing.step:
            return Signal(own_rows()[0], stated, unit)
        parts = self.table.parts([column], timed=bool(self.clocks))
        return Signal((part for [part] in parts), stated, unit)

    def _interleaved(self, column: int) -> list[int]:
        """The columns of other sensors, which have rows of their own between this one's."""
        filled = np.isfinite(self.table.sample(column))
        if filled.all() or not filled.any():
            return []
        signals = [c for c in self.table.columns if role_of(self.table.names[c]) < Role.STATUS]
        return [c for c in signals if np.isnan(self.table.sample(c)[filled]).all()]

    def _spacing(self, column: int) -> slice:
        """The rows of a column that is filled only in every second or third, say; else all."""
        rows = np.flatnonzero(np.isfinite(self.table.sample(column)))
        spaces = set(np.diff(rows).tolist())
        slower = len(rows) >= FEWEST_SPACED and len(spaces) == 1 and spaces != {1}
        return slice(int(rows[0]), None, spaces.pop()) if slower else slice(None)
