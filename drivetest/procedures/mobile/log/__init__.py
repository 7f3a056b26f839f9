"""A drive: a reading at every 0.8 wavelength of road."""
