"""Conventions, curves, volatility surfaces and credit curves."""
