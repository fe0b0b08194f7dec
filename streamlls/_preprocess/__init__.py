"""Causal preprocessing whose result does not depend on chunking.

bridge -> body frame and angles -> artefact limit -> gaps -> decimation and counts
-> notch and band-pass -> components
"""
