"""The README's two pictures. speed.py and rounds.py measure what they show."""

from pathlib import Path

from pso_mpi.plots.canvas import BLUE, GREEN, GREY, ORANGE, drawn

DOCS = Path(__file__).resolve().parent.parent / "docs"


def draw_speeds(ratios):
    def draw(axes):
        names = sorted(ratios, key=ratios.get)
        values = [ratios[name] for name in names]
        colours = [BLUE if value >= 1 else ORANGE for value in values]
        bars = axes.barh(names, [value - 1 for value in values], left=1, color=colours)
        axes.bar_label(bars, [f"{value:.2g}" for value in values], padding=3)
        axes.axvline(1, color="black", linewidth=1)
        axes.set(
            xscale="log",
            xlim=(0.6 * min(*values, 0.8), 1.5 * max(values)),
            xlabel="times as fast as the peer, on one core",
        )
        ticks = [tick for tick in (0.05, 0.1, 0.2, 0.5, 1, 2, 5, 10, 20) if tick > axes.get_xlim()[0]]
        axes.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
        axes.minorticks_off()
        axes.margins(y=0.01)

    drawn(draw, (9, 0.6 + 0.25 * len(ratios))).savefig(DOCS / "speed.png", dpi=100)


def draw_answers(counts, rounds, scores):
    def draw(axes):
        for (name, row), colour in zip(scores.items(), (BLUE, GREEN, ORANGE, GREY), strict=True):
            axes.plot(counts, row, marker="o", color=colour, label=name)
        axes.set(xscale="log", ylim=(0, None), ylabel="share of BBOB's targets reached")
        axes.set_xlabel(f"ranks, each making {rounds} evaluations (counted, not timed)")
        axes.set_xticks(counts, map(str, counts))
        axes.minorticks_off()
        axes.legend(frameon=False)

    drawn(draw, (7, 3.6)).savefig(DOCS / "ranks.png", dpi=100)
