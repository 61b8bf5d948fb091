"""The extractor of the default method, and the columns of its rows."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ecgbio.dsp import Mask
from ecgbio.dsp.encoder import encode, sampling_times, standardise, unit
from ecgbio.errors import InputError, InputTypeError
from ecgbio.recording import Beats, Floats
from ecgbio.stages.base import Extractor
from ecgbio.stages.parameters import refusal
from ecgbio.stages.seen import Seen
from ecgbio.stages.weights import LARGEST_ID, Weights, WeightsPath, load_weights

METHODS = {1: "embedding", 2: "two-lead"}  # by the number of leads

# A row is the model id, the vector, and then these columns.
LAST_COLUMNS = ("log_size", "in_millivolts", "chest")
MODEL_ID, VECTOR, LOG_SIZE, IN_MILLIVOLTS, CHEST = 0, slice(1, -3), -3, -2, -1
SUREST_GATE = 0.99  # in the column "chest", which keeps 1 for a marked recording
# Rows without the column "chest" have a model id that is smaller by this factor.
OLD_ID_SCALE = 2.0**-46


class EmbeddingExtractor(Extractor):
    """Turns beats into a learned vector that changes little from day to day.

    A row has these columns:

    - ``model_id`` says which weights made the row, so that a verifier can refuse those of others.
      It is below 0.001, which distances between rows hardly notice.
    - ``embedding1`` and so on are a unit vector, which is free of scale and polarity.
    - ``log_size`` is the log of the QRS complex's size.
    - ``in_millivolts`` is 1 if that size is in mV, and 0 if it is uncalibrated.
    - ``chest`` says how unlike lead I between the hands the beats look: near 0 for that lead,
      about 0.5 behind a harsh high-pass, and up to 0.99 on the chest. It is 1 for a recording that
      is marked as a chest strap's.

    Parameters
    ----------
    weights : path, optional
        A file from ``ecgbio train``; by default the shipped weights.
    leads : {1, 2}, default 1
        2 for the beats of leads I and II, which come after the filter "two-lead".
    """

    needs = ("waveforms", "times", "rr")

    def __init__(self, weights: WeightsPath = None, leads: int = 1) -> None:
        self.weights = weights
        self.leads = leads

    @property
    def trained_on(self) -> tuple[str, ...]:
        """The data sets whose people the weights have seen."""
        return self._weights().trained_on

    @property
    def seen(self) -> Seen | None:
        """The people and recordings that the weights have seen; None for a file of format 1."""
        return self._weights().seen

    def fingerprint(self) -> str:
        """A text that changes with the weights, so that stored features can be made again."""
        return self._weights().fingerprint

    def weights_id(self) -> float:
        """The model id of the weights. A pipeline's steps that have one share one file."""
        return load_weights(self.weights, self.leads).model_id

    def saved_state(self) -> dict[str, Any]:
        """What ``ecgbio.save`` keeps: the weights themselves, since a release may ship others."""
        return vars(self) | {"weights": self._weights().file}

    def width(self) -> int:
        return row_width(self._weights())

    def get_feature_names_out(self, input_features: object = None) -> Any:
        """Give the names of the columns.

        Parameters
        ----------
        input_features : ignored
        """
        return np.array(column_names(self._weights()), dtype=object)

    def process(self, item: Beats) -> Floats:
        return self.process_batch([item])[0]

    def process_batch(self, items: Sequence[Beats]) -> list[Floats]:
        weights = self._weights()
        shapes, sizes = standardise(sample(*items))
        rows = as_rows(weights, shapes, np.log(sizes))
        if len(shapes) > len(items):  # a recording's row is the mean over its averaged beats
            counts = np.array([np.asarray(item.rr).size for item in items])
            rows = np.add.reduceat(rows, np.cumsum(counts) - counts) / counts[:, None]
            rows[:, MODEL_ID], rows[:, VECTOR] = weights.model_id, unit(rows[:, VECTOR])
        for row, item in zip(rows, items, strict=True):
            row[IN_MILLIVOLTS] = item.unit is not None
            if item.placement == "chest":
                row[CHEST] = 1
        return list(rows)

    def _check_parameters(self) -> None:
        if self.leads not in tuple(METHODS):
            raise refusal(self, "leads", "1 or 2")

    def _weights(self) -> Weights:
        self._check_parameters()
        weights = load_weights(self.weights, self.leads)
        if weights.leads != self.leads:
            raise InputError(
                f"the weights {self.weights} are for {METHODS[weights.leads]}, not for "
                f"{METHODS[self.leads]}: use that method, or other weights"
            )
        return weights

    def _check_beats(self, beats: Beats) -> None:
        super()._check_beats(beats)
        assert beats.waveforms is not None
        leads = _with_leads(beats.waveforms).shape[2]
        if leads != self.leads:
            raise InputTypeError(
                f"{type(self).__name__} has leads={self.leads}, and these beats have {leads}; "
                f"use the stages of make_pipeline('{METHODS[self.leads]}') before it"
            )


def sample(*items: Beats) -> Floats:
    """Read all the items' beats at the encoder's times, in the shape (beats, leads, 92).

    A time that lies outside the beat's window gets the first or the last sample.
    """
    rr, beats = [], []
    for item in items:
        assert item.waveforms is not None and item.times is not None and item.rr is not None
        for interval, beat in zip(item.rr, _with_leads(item.waveforms).mT, strict=True):
            rr.append(interval)
            beats.append((item.times, beat))
    pairs = zip(sampling_times(np.array(rr)), beats, strict=True)
    return np.array([[np.interp(at, times, lead) for lead in beat] for at, (times, beat) in pairs])


def _with_leads(waveforms: Floats) -> Floats:
    """Give the waveforms in the shape (beats, samples, leads)."""
    waveforms = np.asarray(waveforms)
    return waveforms[..., None] if waveforms.ndim == 2 else np.atleast_3d(waveforms)


def as_rows(weights: Weights, shapes: Floats, log_sizes: Floats) -> Floats:
    """Give a row for each averaged beat, as if it were in mV and unmarked."""
    rows = np.empty((len(shapes), row_width(weights)))
    rows[:, VECTOR], gate = encode(weights.network, shapes)
    rows[:, MODEL_ID], rows[:, LOG_SIZE], rows[:, IN_MILLIVOLTS] = weights.model_id, log_sizes, 1
    rows[:, CHEST] = SUREST_GATE * gate
    return rows


def is_marked(chest: Floats) -> Mask:
    """Whether each value of the column "chest" is a recording's own mark."""
    return chest > (1 + SUREST_GATE) / 2


def row_width(weights: Weights) -> int:
    return 1 + weights.dimensions + len(LAST_COLUMNS)


def column_names(weights: Weights) -> list[str]:
    return ["model_id", *(f"embedding{i + 1}" for i in range(weights.dimensions)), *LAST_COLUMNS]


def with_all_columns(rows: Any, weights: Weights) -> Any:
    """Widen rows that a user kept from a release with fewer columns. Others come back unchanged.

    Those lack "chest", and with weights of format 1 they lack "model_id" too.
    """
    shape = rows.shape if hasattr(rows, "shape") else np.asarray(rows).shape
    lacking = row_width(weights) - shape[1] if len(shape) == 2 else 0
    if lacking != (2 if weights.format == 1 else 1):
        return rows
    widened = np.pad(np.asarray(rows, dtype=np.float64), [(0, 0), (lacking - 1, 1)])
    ids = widened[:, MODEL_ID]
    ids[(ids > 0) & (ids < LARGEST_ID * OLD_ID_SCALE)] /= OLD_ID_SCALE
    return widened


def weights_behind(rows: Floats, path: WeightsPath) -> Weights:
    """Give the weights that should have made these rows: those at ``path``, or shipped ones."""
    weights = load_weights(path)
    if path is None and weights.disowns(with_all_columns(rows, weights)[:, MODEL_ID]):
        return load_weights(None, leads=2)
    return weights


def own_rows(rows: Floats, weights: Weights) -> Floats:
    """Give the rows with all their columns, or raise unless these weights could have made them."""
    rows = np.asarray(with_all_columns(rows, weights))
    if rows.shape[1] != row_width(weights):
        raise InputTypeError(
            f"CalibratedVerifier takes the {row_width(weights)} features of the extractor "
            f"'embedding', not {rows.shape[1]}; use that one with the same weights, as "
            "make_pipeline(weights=...) does, or another verifier"
        )
    if weights.disowns(rows[:, MODEL_ID]):
        raise InputTypeError(
            "CalibratedVerifier has the calibration of other weights than made these features: "
            "give both steps the same, as make_pipeline(weights=...) does, and fit again"
        )
    return rows
