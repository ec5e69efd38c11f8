"""Baskets, fits and their implicit derivatives."""
