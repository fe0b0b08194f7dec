"""Causal preprocessing whose result does not depend on chunking.

artefact limit -> gaps -> anti-aliasing and decimation -> notch and band-pass -> components
"""
