"""Time and memory against size."""

from pathlib import Path

from matplotlib.figure import Figure

from benchmarks.rounds import Figures


def draw(runs: dict[str, Figures], path: Path) -> None:
    millions = [int(psms) / 1e6 for psms in runs]
    figure = Figure(figsize=(8, 3), layout="constrained")
    panels = {"seconds": "Wall time (s)", "peak_gb": "Peak memory (GB)"}
    for axes, (key, label) in zip(figure.subplots(1, 2), panels.items(), strict=True):
        values = [run[key] for run in runs.values()]
        axes.plot(millions, values, marker="o")
        axes.set(xlabel="Million simulated PSMs", ylabel=label, xlim=0, ylim=(0, max(values) * 1.2))
        axes.spines[["top", "right"]].set_visible(False)
    figure.savefig(path, dpi=110)
