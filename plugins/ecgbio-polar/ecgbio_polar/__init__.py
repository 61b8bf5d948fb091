"""The Polar H10 chest strap as a live sensor of ecgbio."""

from collections.abc import Iterator

import ecgbio


class PolarH10(ecgbio.Sensor):
    """A Polar H10 chest strap, over Bluetooth: polar, or polar:ID with the ID on its side."""

    title = "the Polar strap"
    starts_within = 60.0  # to find it, to connect, to pair, and for its first frame

    def stream(
        self, address: str | None, fs: float | None, channel: str | None
    ) -> Iterator[ecgbio.Recording | None]:
        # Imported here: every ecgbio command loads this module, and few need Bluetooth.
        from ecgbio_polar import bluetooth, frames

        joiner = frames.Joiner()
        with bluetooth.connected(address) as next_frame:
            while True:
                frame = next_frame()
                for samples in joiner.add(frame) if frame else []:
                    yield ecgbio.Recording(samples, frames.RATE, unit="uV", placement="chest")
                yield None

    def devices(self) -> dict[str, str]:
        from ecgbio_polar import bluetooth

        return bluetooth.straps_nearby()


@ecgbio.hookimpl
def ecgbio_sensors() -> dict[str, type[ecgbio.Sensor]]:
    return {"polar": PolarH10}
