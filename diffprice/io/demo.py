"""Paths of the packaged example files. Their figures are illustrative, not market data."""

from pathlib import Path

_FOLDER = Path(__file__).parent / "demo_data"

MARKET = _FOLDER / "market.toml"
TRADE = _FOLDER / "trade.toml"
BOOK = _FOLDER / "book.csv"
SCENARIOS = _FOLDER / "scenarios.csv"
