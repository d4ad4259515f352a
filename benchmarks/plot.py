"""Time and memory against size."""

from pathlib import Path

from matplotlib.figure import Figure

from benchmarks.rounds import Figures


def draw(runs: dict[str, Figures], path: Path) -> None:
    """`runs` are by the million members that the DB held before each."""
    millions = [float(members) for members in runs]
    figure = Figure(figsize=(8, 3), layout="constrained")
    panels = {"seconds": "Wall time of the round (s)", "peak_gb": "Peak memory (GB)"}
    for axes, (key, label) in zip(figure.subplots(1, 2), panels.items(), strict=True):
        values = [run[key] for run in runs.values()]
        axes.plot(millions, values, marker="o")
        axes.set(
            xlabel="Million simulated PSMs in the DB", ylabel=label, ylim=(0, max(values) * 1.2)
        )
        axes.spines[["top", "right"]].set_visible(False)
    figure.savefig(path, dpi=110)
