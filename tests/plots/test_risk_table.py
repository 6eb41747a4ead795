"""The numbers at risk below a curve."""

import matplotlib.pyplot as plt
import pandas as pd

import jaxcg
from jaxcg import Clayton, Independence

PBC = jaxcg.load_pbc()[:150]

X, Y = PBC[["age", "bili"]], PBC[["time"]].assign(event=PBC.status == 2)


def risk_rows(ax):
    counts = [text for text in ax.texts if text.get_text().isdigit()]
    rows = pd.DataFrame(
        {"row": -text.xyann[1], "time": round(text.xy[0], 9), "n": int(text.get_text())} for text in counts
    )
    return [dict(zip(own.time, own.n, strict=True)) for _, own in rows.groupby("row")]


def test_the_risk_table_follows_the_axes_and_gains_rows():
    ax = jaxcg.copula_graphic(Y.time, Y.event, Independence()).plot()
    jaxcg.copula_graphic(Y.time[:50] / 2, Y.event[:50], Clayton(tau=0.5), dropout="all").plot(ax)
    curves = [line for line in ax.lines if line.get_drawstyle() == "steps-post"]
    assert ax.get_xlim()[1] > Y.time.max()
    assert curves[0].get_color() != curves[1].get_color()
    assert [line.get_label() for line in curves] == ["independent censoring", "Clayton copula, tau = 0.5"]
    ax.set_xlim(500, 1500)
    ticks = [tick for tick in ax.get_xticks() if 500 <= tick <= 1500]
    assert len(ticks) > 3
    assert risk_rows(ax) == [{t: (own >= t).sum() for t in ticks} for own in (Y.time, Y.time[:50] / 2)]
    plt.gcf().canvas.draw()
