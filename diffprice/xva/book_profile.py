"""The result of an exposure run over many netting sets."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from diffprice.runtime.result import Result, rounded_tables
from diffprice.runtime.table import Table
from diffprice.xva.profile import Profile, title_of

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, repr=False, eq=False)
class BookProfile(Result):
    """A `Profile` for each netting set, for each counterparty and in total, all on the same paths.

    A set is named ``COUNTERPARTY/SET``, or after its counterparty if the book gave it no name.
    Nothing nets across sets: exposures add path by path, and adjustments and effective EPE add as
    they are. The ``total`` has no PFE, as counterparties do not default together.

    ``errors`` says why each set that failed did, and ``owners`` gives every set's counterparty.
    The sums leave out the sets that failed.
    """

    netting_sets: dict[str, Profile]
    counterparties: dict[str, Profile]
    total: Profile
    errors: dict[str, str]
    owners: dict[str, str]

    def __repr__(self) -> str:
        return str(self)

    def to_frame(self) -> "pd.DataFrame":
        """The headline figures and their errors: by set, by counterparty, and in total."""
        import pandas as pd

        failed = {self.owners[name] for name in self.errors}
        rows = [
            ("netting set", name, owner, self.netting_sets.get(name), name in self.errors)
            for name, owner in self.owners.items()
        ]
        rows += [
            ("counterparty", name, name, self.counterparties.get(name), name in failed)
            for name in dict.fromkeys(self.owners.values())
        ]
        rows.append(("total", "TOTAL", "", self.total, bool(failed)))
        records = []
        for kind, name, owner, profile, lacks in rows:
            status = "error" if profile is None else "incomplete" if lacks else "ok"
            record: dict[str, Any] = {
                "name": name,
                "kind": kind,
                "counterparty": owner,
                "status": status,
            }
            for label, (value, error) in (profile.headline() if profile else {}).items():
                record |= {label: value, f"{label}_error": error}
            terms = profile.terms() if profile else {}
            record |= {
                key.replace(" ", "_"): terms.get(key, "")
                for key in ("collateral", "initial margin")
            }
            records.append(
                record | {"message": self.errors.get(name, "") * (kind == "netting set")}
            )
        frame = pd.DataFrame(records).set_index("name")
        texts = ["collateral", "initial_margin", "message"]
        return frame[[name for name in frame if name not in texts] + texts]

    def by_date(self) -> "pd.DataFrame":
        """Every profile's `Profile.to_frame`, one after another."""
        import pandas as pd

        groups = {
            "netting set": self.netting_sets,
            "counterparty": self.counterparties,
            "total": {"TOTAL": self.total},
        }
        frames = [
            profile.to_frame().reset_index().assign(name=name, kind=kind)
            for kind, profiles in groups.items()
            for name, profile in profiles.items()
        ]
        frame = pd.concat(frames).set_index("name")
        return frame[["kind", *(name for name in frame if name != "kind")]]

    def to_dict(self) -> dict[str, Any]:
        return {
            "total": self.total.to_dict(),
            "counterparties": {name: each.to_dict() for name, each in self.counterparties.items()},
            "netting_sets": {name: each.to_dict() for name, each in self.netting_sets.items()},
            "errors": self.errors,
        }

    def plain_tables(self) -> dict[str, Table]:
        return rounded_tables(self.tables())

    def tables(self) -> "dict[str, pd.DataFrame]":
        import pandas as pd

        frame, (title, total), *_ = self.to_frame(), *self.total.tables().items()
        terms = ["collateral", "initial_margin"]
        hidden = ("kind", "counterparty", "message", *terms)
        shown = [name for name in frame if name not in hidden and not str(name).endswith("_error")]
        currency = f" in {self.total.currency}" if self.total.currency else ""
        lacks = f", without {len(self.errors):,} failed" if self.errors else ""
        tables = {f"Total{currency}{lacks}: {title}": total}
        for kind in ("counterparty", "netting set"):
            table = frame.loc[frame.kind == kind, shown].rename_axis(kind)
            tables[f"By {kind}"] = table.rename(columns=title_of)
        agreed = frame.loc[frame.kind == "netting set", terms].rename_axis("netting set")
        if (is_stated := agreed != "").to_numpy().any():
            agreed = agreed.loc[is_stated.any(axis=1), is_stated.any()]
            tables["Margin terms"] = agreed.rename(columns=title_of)
        tables |= self.total.greek_tables()
        if self.errors:
            tables["Netting sets that failed"] = pd.Series(self.errors).to_frame("error")
        return tables
