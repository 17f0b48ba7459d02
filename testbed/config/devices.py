"""What each model of radio can do, from its maker's manual and driver."""

from dataclasses import dataclass
from math import floor, isclose, log2

_MAX_DECIMATION = 512


@dataclass(frozen=True)
class Model:
    """One device.

    Attributes:
        driver: "uhd" or "soapy".
        selector: the device argument that picks this model.
        channels: in each direction.
        band_hz: where it tunes.
        rates_hz: the least and the most samples a second. With ``shared_rate`` two channels get
            half the most.
        clocks_hz: master clocks, of which the sample rate must divide one. Empty if it is free.
        max_gain_db: for transmitting and for receiving.
        receive_ports: the connectors that can receive, the usual one first.
        joins: whether several make one multi-channel device.
        timed_tuning: whether a tune can be set for a time.
    """

    driver: str
    selector: str
    channels: int
    band_hz: tuple[float, float]
    rates_hz: tuple[float, float]
    max_gain_db: tuple[float, float]
    clocks_hz: tuple[float, ...] = ()
    receive_ports: tuple[str, ...] = ("RX2", "TX/RX")
    transmit_ports: tuple[str, ...] = ("TX/RX",)
    shared_rate: bool = False
    joins: bool = False
    timed_tuning: bool = True

    def clocks_for(self, rate_hz: float) -> list[float]:
        """The master clocks that give exactly this sample rate."""
        if self.shared_rate:
            # Left to UHD, it can change when streaming starts, which spoils the device's time.
            return [rate_hz * 2 ** max(0, floor(log2(self.rates_hz[1] / 2 / rate_hz)))]
        return [
            clock
            for clock in self.clocks_hz
            if any(isclose(rate_hz, rate, rel_tol=1e-12) for rate in _rates(clock))
        ]

    def nearest_rate(self, rate_hz: float) -> float:
        """The closest sample rate that a master clock gives."""
        rates = (rate for clock in self.clocks_hz for rate in _rates(clock))
        return min(rates, key=lambda rate: abs(rate - rate_hz))


def _rates(clock_hz: float) -> list[float]:
    # Past each of these factors, one more half-band filter has to take a factor of two.
    steps = ((n, 1 + (n > 128) + 2 * (n > 256)) for n in range(1, _MAX_DECIMATION + 1))
    return [clock_hz / n for n, step in steps if n % step == 0]


MODELS = {
    "b210": Model(
        "uhd", "type=b200", 2, (70e6, 6e9), (200e3, 61.44e6), (89.75, 76), shared_rate=True
    ),
    "x310": Model(  # With two UBX daughterboards.
        "uhd",
        "type=x300",
        2,
        (10e6, 6e9),
        (360e3, 200e6),
        (31.5, 31.5),
        clocks_hz=(200e6, 184.32e6),
        joins=True,
    ),
    "n310": Model(
        "uhd",
        "type=n3xx",
        4,
        (10e6, 6e9),
        (240e3, 153.6e6),
        (65, 75),
        clocks_hz=(125e6, 122.88e6, 153.6e6),
        joins=True,
    ),
    "x410": Model(  # With the 200 MHz images, which can resample.
        "uhd",
        "type=x4xx",
        4,
        (1e6, 7.2e9),
        (480e3, 250e6),
        (60, 60),
        clocks_hz=(245.76e6, 250e6),
        receive_ports=("RX1", "TX/RX0"),
        transmit_ports=("TX/RX0",),
        joins=True,
        timed_tuning=False,
    ),
    "bladerf2": Model(
        "soapy",
        "driver=bladerf",
        2,
        (70e6, 6e9),
        (521e3, 61.44e6),
        (0, 60),
        receive_ports=("RX",),
        transmit_ports=(),
        timed_tuning=False,
    ),
}
