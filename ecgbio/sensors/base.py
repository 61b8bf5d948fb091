"""What a sensor has to do, and the rules that all sensors share."""

import math
from collections.abc import Iterator, Mapping

from ecgbio.errors import InputError
from ecgbio.recording import Recording, Unusable

Block = Recording | Unusable

STALL = 5.0  # seconds without a block; a Bluetooth link can drop two and recover


class Sensor:
    """Base of a live source of ECG or FM sound, for the hook ``ecgbio_sensors``.

    ``stream`` runs in a thread of its own. ecgbio notices when it stalls, and applies ``unit`` and
    ``gain`` to an uncalibrated ECG.

    Attributes
    ----------
    title : str
        What messages call it.
    starts_within : float
        Seconds that the first block may take.

    Examples
    --------
    >>> import ecgbio
    >>> class Flat(ecgbio.Sensor):
    ...     def stream(self, address, fs, channel):
    ...         yield ecgbio.Recording([0.0] * 25, 250)
    >>> list(ecgbio.lock.listen(sensor=Flat()))
    [<Recording: ecg, 0.1 s at 250 Hz, mV>]
    """

    title = "the sensor"
    starts_within = 10.0

    def stream(
        self, address: str | None, fs: float | None, channel: str | None
    ) -> Iterator[Recording | Unusable | None]:
        """Connect, and yield the signal as it arrives. Release the device in a ``finally``.

        Parameters
        ----------
        address : str or None
            What follows the colon in ``--sensor NAME:ADDRESS``.
        fs : float or None
            The rate in Hz that the user gave, for a device that doesn't tell its own.
        channel : str or None
            The channel that the user chose, for a device with several.

        Yields
        ------
        Recording, Unusable or None
            Consecutive blocks of up to a second, all of one rate, with NaN for each lost sample.
            ``Unusable`` stands for a second without contact, where no rate is known yet. None says
            that nothing has come: yield it once a second then, so that the stream can be closed.

        Raises
        ------
        ReadError
            If the device is missing or goes away, with the cause and the remedy.
        """
        raise NotImplementedError(f"{type(self).__name__} must define stream(address, fs, channel)")

    def devices(self) -> Mapping[str, str]:
        """Look for devices, for ``ecgbio sensors``.

        Returns
        -------
        mapping of str to str
            Each address, with a few words about it.

        Raises
        ------
        ReadError
            If it can't look, with the cause and the remedy.
        """
        return {}


def check_gain(gain: float | None) -> None:
    if gain is not None and not 0 < abs(gain) < math.inf:
        raise InputError(f"the gain is {gain}: give the counts per unit")
