"""Descriptions of loads: spectra, envelopes, ground motions, wind and waves."""
