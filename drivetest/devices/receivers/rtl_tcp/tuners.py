"""The tuners of RTL-SDR dongles. rtl_tcp never tells that one has refused a setting."""

from typing import NamedTuple


class Tuner(NamedTuple):
    name: str
    ranges_mhz: tuple[tuple[float, float], ...]
    gain_tenths: tuple[int, ...] = ()  # its steps, in 0.1 dB, as librtlsdr lists them
    rounds_up: bool = True

    def covers(self, frequency_hz: float) -> bool:
        return any(low <= frequency_hz / 1e6 <= high for low, high in self.ranges_mhz)

    def step_db(self, gain_db: float) -> float:
        """The step that the library takes for this gain, so that a measured offset still holds.

        An E4000 takes none unless it is exact, and is given the one below.
        """
        steps, tenths = self.gain_tenths, round(gain_db * 10)
        if not steps:
            return tenths / 10
        if self.rounds_up:
            return min((step for step in steps if step >= tenths), default=steps[-1]) / 10
        return max((step for step in steps if step <= tenths), default=steps[0]) / 10


_E4000 = (-10, 15, 40, 65, 90, 115, 140, 165, 190, 215, 240, 290, 340, 420)
_FC0013 = (
    -99, -73, -65, -63, -60, -58, -54, 58, 61, 63, 65, 67, 68, 70, 71, 179, 181, 182, 184, 186,
    188, 191, 197,
)  # fmt: skip
_R82XX = (
    0, 9, 14, 27, 37, 77, 87, 125, 144, 157, 166, 197, 207, 229, 254, 280, 297, 328, 338, 364,
    372, 386, 402, 421, 434, 439, 445, 480, 496,
)  # fmt: skip

R82XX_LOWEST_HZ = 24_000_000
# By their number in the server's greeting.
TUNERS = {
    1: Tuner("E4000", ((52, 1100), (1250, 2200)), _E4000, rounds_up=False),
    2: Tuner("FC0012", ((22, 948),), (-99, -40, 71, 179, 192), rounds_up=False),
    3: Tuner("FC0013", ((22, 1100),), _FC0013),
    4: Tuner("FC2580", ((146, 308), (438, 924)), (0,)),
    5: Tuner("R820T", ((24, 1766),), _R82XX),
    6: Tuner("R828D", ((0.3, 1766),), _R82XX),  # an RTL-SDR Blog V4 converts the low bands up
}
UNKNOWN_TUNER = Tuner("unknown tuner", ((22, 2200),))
