"""Readers, writers, plots, the report and QuantLib interop."""
