"""Gaussian process models of the energy."""
