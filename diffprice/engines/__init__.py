"""Pricing methods behind one interface."""
