"""The adapters that let scikit-learn's own transformers and classifiers serve as stages."""

from numbers import Real
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, TransformerMixin, clone
from sklearn.utils.validation import check_is_fitted

from ecgbio.dsp import Floats
from ecgbio.errors import InputError, InputTypeError
from ecgbio.stages.base import TableOutput
from ecgbio.stages.parameters import refusal
from ecgbio.stages.rows import check_columns, is_matrices, stack_rows
from ecgbio.stages.verifiers.base import Verifier


class TransformerAdapter(TableOutput, TransformerMixin, BaseEstimator, auto_wrap_output_keys=None):  # type: ignore[call-arg]
    """Puts a scikit-learn transformer, such as PCA, between an extractor and a verifier.

    It takes an array of shape (recordings, features), or a list with one matrix of rows per
    recording, and gives the same form. An unusable recording stays a row of NaN. The transformer
    learns from everybody enrolled, so a person's score depends on the others.

    Parameters
    ----------
    transformer : estimator
        It is cloned, and fitted on all usable rows with their people.

    Attributes
    ----------
    transformer_ : estimator
    """

    independent: ClassVar[bool] = False

    def __init__(self, transformer: Any) -> None:
        self.transformer = transformer

    def fit(self, X: Any, y: ArrayLike | None = None) -> Self:
        """Fit the transformer.

        Parameters
        ----------
        X : ndarray of shape (recordings, features), or list of matrices
        y : array-like of shape (recordings,), optional
            Whose each recording is.
        """
        if not hasattr(self.transformer, "transform"):
            raise InputTypeError(f"{self.transformer!r} has no transform: give one such as PCA()")
        rows = stack_rows(X, self)
        if y is not None and len(np.asarray(y)) != rows.n_recordings:
            raise InputError(
                f"{len(np.asarray(y))} labels for {rows.n_recordings} recordings: give one for each"
            )
        if not len(rows.values):
            raise InputError("no recording is usable, so there is nothing to learn: record again")
        people = None if y is None else np.asarray(y)[rows.recording]
        self.transformer_ = clone(self.transformer).fit(rows.values, people)
        check_columns(self, X, reset=True)
        self.n_features_in_ = rows.values.shape[1]
        self._width = np.shape(self.transformer_.transform(rows.values[:1]))[1]
        return self

    def transform(self, X: Any) -> Any:
        """Transform the usable rows of each recording.

        Parameters
        ----------
        X : ndarray of shape (recordings, features), or list of matrices
        """
        check_is_fitted(self)
        if isinstance(X, list) and not X:
            return []
        check_columns(self, X, reset=False)
        rows = stack_rows(X, self)
        values = np.empty((0, self._width))
        if len(rows.values):
            values = np.asarray(self.transformer_.transform(rows.values), dtype=np.float64)
        if not is_matrices(X):
            return self._as_chosen(rows.mean_per_recording(values))
        return self._as_chosen(rows.matrices(values))

    def get_feature_names_out(self, input_features: Any = None) -> Any:
        """Give the transformer's names for its features.

        Parameters
        ----------
        input_features : array-like of str, optional
            The extractor's. By default those of the table that ``fit`` was given, if it was one.
        """
        check_is_fitted(self)
        if not hasattr(self.transformer_, "get_feature_names_out"):
            return np.array([f"transformer{i}" for i in range(self._width)], dtype=object)
        if input_features is None:
            input_features = getattr(self, "feature_names_in_", None)
        return self.transformer_.get_feature_names_out(input_features)

    def _column_names(self, width: int) -> Any:
        return self.get_feature_names_out()

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags


class ClassifierAdapter(Verifier):
    """Makes a verifier of a scikit-learn classifier, such as SVC. It needs two people.

    The score is the margin of one person against all the others, from one classifier each: SVC's
    own multi-class score is a count of votes, in which a stranger always has a winner. For a
    classifier without ``decision_function`` it is the person's probability less that of the rest.

    Parameters
    ----------
    classifier : estimator, optional
        It is cloned. By default, standard scaling and then ``SVC(class_weight="balanced")``.
    threshold : float, default 0
        The lowest accepted margin. The fewer people are enrolled, the more strangers pass it.
    reject_label : object, optional
        See ``Verifier``.

    Attributes
    ----------
    classifier_ : estimator
    """

    independent = False

    def __init__(
        self, classifier: Any = None, threshold: float = 0.0, reject_label: Any = None
    ) -> None:
        self.classifier = classifier
        self.threshold = threshold
        self.reject_label = reject_label

    def _check_parameters(self) -> None:
        if not isinstance(self.threshold, Real):
            raise refusal(self, "threshold", "a margin, such as 0")

    def enrol(self, people: list[Floats]) -> None:
        from sklearn.multiclass import OneVsRestClassifier

        classifier = scaled_svc() if self.classifier is None else clone(self.classifier)
        if hasattr(classifier, "decision_function"):
            classifier = OneVsRestClassifier(classifier)
        elif not hasattr(classifier, "predict_proba"):
            raise InputTypeError(
                f"{type(classifier).__name__} gives no scores: "
                "use a classifier with decision_function or predict_proba"
            )
        if len(people) < 2:
            raise InputError(
                "a classifier needs two people with usable recordings, and got one class only: "
                "enrol somebody else too, or use a method that works with one person"
            )
        owners = np.repeat(np.arange(len(people)), [len(rows) for rows in people])
        self.classifier_: Any = classifier.fit(np.concatenate(people), owners)

    def compare(self, rows: Floats) -> Floats:
        if not hasattr(self.classifier_, "decision_function"):
            return np.asarray(2 * self.classifier_.predict_proba(rows) - 1)
        margins = np.asarray(self.classifier_.decision_function(rows))
        return margins if margins.ndim == 2 else np.column_stack([-margins, margins])

    def thresholds(self) -> float:
        return self.threshold


def scaled_svc() -> Any:
    """Give an SVC with scaled features, in which one person weighs as much as all the others."""
    from sklearn.pipeline import Pipeline
    from sklearn.preprocessing import StandardScaler
    from sklearn.svm import SVC

    return Pipeline([("scale", StandardScaler()), ("svc", SVC(class_weight="balanced"))])
