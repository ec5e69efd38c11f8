"""Dynamics: Gaussian rates, equity and default intensity."""
