"""Fit G2++ to a swaption grid, then scale its vols in steps to meet a trade's coterminals.

python calibration/g2.py [TRADE.toml MARKET.toml]
"""

import sys
from pathlib import Path

import diffprice as dp
from diffprice.io import demo
from diffprice.io.plots_calibration import plot_fit

YEARS = ["1Y", "2Y", "3Y", "5Y", "7Y", "10Y"]


def main(trade_file: str | Path = demo.TRADE, market_file: str | Path = demo.MARKET) -> None:
    trade, market = dp.read_trade(trade_file), dp.read_market(market_file)

    grid = dp.swaption_grid(trade.index, YEARS, YEARS)
    # Options of a year or more say little about faster reversions than this.
    on_grid = dp.calibrate(dp.G2(), market, grid, bounds={"reversion": (None, 5.0)})
    print(on_grid.describe(), on_grid.tables()["Parameters"][["value", "note"]], sep="\n\n")
    residuals = on_grid.to_frame().residual_bp.to_numpy().reshape(len(YEARS), -1)
    print(
        "\nModel less market in bp, expiries down and tenors across:", residuals.round(2), sep="\n"
    )

    scaled = dp.calibrate(on_grid, market, dp.coterminals(trade))
    print()
    for name, fit in (("on the grid", on_grid), ("scaled to the coterminals", scaled)):
        print(f"Price {name}: {dp.price(trade, fit.model, market):,.0f}")

    output = Path("output")
    output.mkdir(exist_ok=True)
    dp.write_fit(scaled, output / "g2.json")
    plot_fit(scaled).savefig(output / "g2.png", dpi=130)
    print(f"The fit and its plot are in {output}/")


if __name__ == "__main__":
    main(*sys.argv[1:])
