"""The version of this software."""

VERSION = "1.1.0"
