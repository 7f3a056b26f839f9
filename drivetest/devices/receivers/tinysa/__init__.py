"""The tinySA and the tinySA Ultra."""
