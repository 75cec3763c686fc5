"""The figures, each drawn from one experiment's results: the paper's five, and one of our own."""

import io
from collections.abc import Callable
from pathlib import Path

import matplotlib.style

from p3o_lite.errors import UsageError
from p3o_lite.experiments.figures import curves, journeys, lqg
from p3o_lite.experiments.figures.style import STYLE, Drawing, sign
from p3o_lite.experiments.results import Results
from p3o_lite.runs.files import write_atomically

FIGURES: dict[str, tuple[str, Callable[[Results], Drawing]]] = {
    "figure1_lqg": ("lqg", lqg.draw),
    "figure2_benchmarks": ("benchmarks", curves.benchmarks),
    "figure3_paths": ("benchmarks", journeys.draw),
    "figure4_particles": ("particles", curves.particles),
    "figure5_temperature": ("temperature", curves.temperature),
    "figure6_costs": ("benchmarks", curves.costs),
}
UNDATED = {"png": {}, "pdf": {"CreationDate": None}}  # so that the same tables give the same bytes


def render(name: str, results: dict[str, Results], *formats: str) -> tuple[str, dict[str, bytes]]:
    """A figure's footnote, which says what it is drawn from, and the figure as a file of each format."""
    experiment, draw = FIGURES[name]
    files = {}
    with matplotlib.style.context(["default", STYLE]):
        drawing = draw(results[experiment])
        note = sign(drawing, results[experiment].profile)
        for kind in formats:
            file = io.BytesIO()
            drawing.figure.savefig(file, format=kind, dpi=120, metadata=UNDATED[kind])
            drawing.figure.set_layout_engine("none")  # once is enough, and it is most of the time
            files[kind] = file.getvalue()
    return note, files


def save(name: str, results: dict[str, Results], folder: Path) -> str:
    """Write the figure as PNG and PDF, and return its footnote."""
    note, files = render(name, results, *UNDATED)
    for kind, content in files.items():
        try:
            write_atomically(folder / f"{name}.{kind}", content)
        except OSError as error:
            raise UsageError(f"Cannot write {folder / name}.{kind}: {error.strerror}.") from None
    return note
