"""Wrong-way risk of an equity option (Feng, 2017, chapter 4)."""

from diffprice.xva.wrong_way.risk import WrongWayRisk, wrong_way

__all__ = ["WrongWayRisk", "wrong_way"]
