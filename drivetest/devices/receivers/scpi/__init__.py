"""Instruments that speak SCPI, each described by a profile."""
