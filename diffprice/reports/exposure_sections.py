"""The sections of the pages on exposure."""

from collections.abc import Iterator

import pandas as pd

from diffprice.reports.page import Html, element, facts, picture, section, table
from diffprice.reports.plots_exposure import counterparty_plot, exposure_plot
from diffprice.reports.sections import listing
from diffprice.runtime.result import cell_text, rounded
from diffprice.xva.book_profile import BookProfile
from diffprice.xva.profile import Profile, title_of

_KEY = (
    "EE is the mean of what they owe us, ENE the mean of what we owe them, and PFE a quantile of "
    "what they owe us. EPE is the mean of EE over time."
)
_SPIKES = " A spike follows a payment, until the collateral has caught up with it."


def headlines(profile: Profile) -> Html:
    """Each figure to the digits that its standard error leaves, and then that error."""

    def shown(value: float, error: float) -> Html:
        noise = element("small", f" ± {cell_text(rounded(error, 2))}") if error else ""
        return element("span", cell_text(rounded(value, 5, error / 10)), noise)

    figures = profile.headline().items()
    return facts({title_of(name): shown(*map(float, pair)) for name, pair in figures}, "large")


def agreement(profile: Profile) -> Html:
    stated = profile.terms()
    absent = {"counterparty": "none given, so no CVA"} if profile.cva is None else {}
    absent |= {"collateral": "none"}
    return section("Terms", facts(stated | {k: v for k, v in absent.items() if k not in stated}))


def by_date(profile: Profile) -> Html:
    _, *tables = (item for item in profile.tables().items() if item[0] != "Terms")
    return section(
        "Exposure profile",
        picture(exposure_plot(profile), "Exposure by date"),
        element("p", _KEY, _SPIKES if profile.collateral else ""),
        *(table(frame.rename(columns=title_of), title) for title, frame in tables),
    )


def of_book(book: BookProfile) -> Iterator[Html]:
    plot = picture(counterparty_plot(book), "Expected exposure by counterparty")
    yield section("Expected exposure", plot, element("p", _KEY))
    yield from listing("By counterparty", _rows(book.counterparties, "counterparty"))
    yield from listing("By netting set", _rows(book.netting_sets, "netting set"))
    if greeks := book.total.greek_tables():
        yield section("Sensitivities", *(table(frame, title) for title, frame in greeks.items()))


def _rows(profiles: dict[str, Profile], kind: str) -> pd.DataFrame:
    """Each one's figures and terms, with the largest EPE first."""
    rows = {
        name: {title_of(label): value for label, (value, _) in profile.headline().items()}
        | {key: text for key, text in profile.terms().items() if key not in ("currency", kind)}
        for name, profile in sorted(profiles.items(), key=lambda item: -item[1].epe)
    }
    frame = pd.DataFrame.from_dict(rows, "index").rename_axis(kind)
    return frame.fillna(dict.fromkeys(frame.select_dtypes(exclude="number"), ""))
