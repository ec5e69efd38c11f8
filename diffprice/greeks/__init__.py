"""Labelled risk for a trade or a book."""
