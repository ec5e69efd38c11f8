"""Three ways to calibrate Hull-White, and vega to the quotes.

python calibration/hull_white.py [TRADE.toml MARKET.toml]
"""

import sys
from pathlib import Path

import diffprice as dp
from diffprice.io import demo
from diffprice.io.plots_calibration import plot_fit

YEARS = ["1Y", "2Y", "3Y", "5Y", "7Y", "10Y"]


def main(trade_file: str | Path = demo.TRADE, market_file: str | Path = demo.MARKET) -> None:
    trade, market = dp.read_trade(trade_file), dp.read_market(market_file)

    exact = dp.calibrate(dp.HullWhite(reversion=0.03), market, dp.coterminals(trade))
    print(exact.describe(), exact.to_frame().round(5).to_string(), sep="\n\n")
    risk = dp.risk(trade, exact, market)
    print(f"\nPrice {risk.price:,.0f}. The largest vegas, per bp:")
    print(risk.vega.nlargest(10).round(1).to_string())

    best = dp.calibrate(dp.HullWhite(), market, dp.swaption_grid(trade.index, YEARS, YEARS))
    print(
        f"\n{best.describe()}: reversion {best.model.reversion:.2%}, sigma {best.model.sigma:.3%}"
    )

    quoted = 1.01 * risk.price
    reversion = dp.implied_reversion(trade, quoted, market)
    print(f"A quoted price of {quoted:,.0f} implies a reversion of {reversion:.2%}")

    output = Path("output")
    output.mkdir(exist_ok=True)
    for name, fit in (("hull_white_coterminals", exact), ("hull_white_grid", best)):
        dp.write_fit(fit, output / f"{name}.json")
        plot_fit(fit).savefig(output / f"{name}.png", dpi=130)
    print(f"Fits and plots are in {output}/")


if __name__ == "__main__":
    main(*sys.argv[1:])
