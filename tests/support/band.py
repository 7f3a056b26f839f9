"""Whole bands on the air, and surveys of them."""

import json

from drivetest.simulator.instruments import Scene

# Unevenly spaced, from 400 kHz to 1.4 MHz apart, and up to 33 dB different.
FM_MHZ = (
    87.6, 88.7, 89.1, 90.0, 90.5, 91.5, 92.3, 93.1, 94.5, 95.0, 96.6, 97.4,
    98.5, 99.6, 100.6, 101.2, 101.8, 102.5, 103.9, 104.4, 105.2, 106.1, 106.6, 107.3,
)  # fmt: skip
FM_DBM = {round(mhz * 1e6): -45.0 - n * 7 % 12 * 3 for n, mhz in enumerate(FM_MHZ)}
TV_MHZ = (474, 482, 522, 546, 562, 626, 666, 698)
TV_DBM = {mhz * 1_000_000: -40.0 - n * 3 % 8 * 2 for n, mhz in enumerate(TV_MHZ)}
TV_SIGNAL_HZ = 7.56e6
TV_KEYS = 'bandwidth = "8 MHz"\n'


def fm_band(level=lambda dbm: dbm):
    return Scene({hz: level(dbm) for hz, dbm in FM_DBM.items()})


def tv_band(level=lambda dbm: dbm):
    return Scene(blocks={(hz, TV_SIGNAL_HZ): level(dbm) for hz, dbm in TV_DBM.items()})


def band_survey(folder, receiver_keys, frequencies_mhz, channel_keys="", more="", top=""):
    """In sweep mode, unless the keys say otherwise. A field is the level in dBµV."""
    keys = {"mode": "sweep"} | receiver_keys
    receiver = "".join(f"{key} = {json.dumps(value)}\n" for key, value in keys.items())
    channels = "".join(
        f'[[channel]]\nfrequency = "{mhz} MHz"\n{channel_keys}' for mhz in frequencies_mhz
    )
    path = folder / "survey.toml"
    text = f"{top}\n{channels}[receiver]\n{receiver}[antenna]\nfactor = 0\n{more}"
    path.write_text(text, encoding="utf-8")
    return path
