"""Regenerate each notebook from its script, and execute it: `make notebooks`.

A generated notebook records a digest of its cells. Cells that match neither that digest nor the script
were edited in the notebook alone, and are not overwritten unless asked.
"""

import argparse
import hashlib
import json
import sys
from pathlib import Path

import jupytext
import nbformat
from nbclient import NotebookClient
from nbclient.exceptions import CellExecutionError
from nbformat import NotebookNode

FOLDER = Path(__file__).resolve().parents[1] / "notebooks"
KERNEL = {"display_name": "Python 3", "language": "python", "name": "python3"}
WIDGET = "application/vnd.jupyter.widget-view+json"


class EditedNotebookError(Exception):
    """The notebook holds an edit that its script does not."""


def scripts(folder: Path = FOLDER) -> list[Path]:
    return sorted(folder.glob("[0-9]*.py"))


def contents(notebook: NotebookNode) -> list[tuple[str, str, list[str]]]:
    """What a notebook and its script must agree on: each cell's kind, text and tags."""
    return [(cell.cell_type, cell.source.strip(), cell.metadata.get("tags", [])) for cell in notebook.cells]


def digest(notebook: NotebookNode) -> str:
    return hashlib.sha256(json.dumps(contents(notebook)).encode()).hexdigest()[:16]


def execute(notebook: NotebookNode, folder: Path) -> None:
    """Run the cells in `folder`, and keep the outputs that a reader without a kernel can use."""
    NotebookClient(
        notebook,
        kernel_name="python3",
        extra_arguments=["--log-level=ERROR"],  # the kernel's own notices, not the cells'
        timeout=900,
        record_timing=False,
        store_widget_state=False,
        coalesce_streams=True,
        resources={"metadata": {"path": str(folder)}},
    ).execute()
    for cell in notebook.cells:
        if cell.cell_type == "code":
            cell.outputs = [output for output in cell.outputs if _is_lasting(output)]


def _is_lasting(output: NotebookNode) -> bool:
    """A widget is dead without its kernel, and standard error holds progress bars."""
    return WIDGET not in output.get("data", {}) and output.get("name") != "stderr"


def _without_local_paths(text: str, root: Path) -> str:
    for path, replacement in [(f"{sys.prefix}/", ".venv/"), (f"{root}/", "")]:
        text = text.replace(json.dumps(path, ensure_ascii=False)[1:-1], replacement)
    return text


def refresh(script: Path, force: bool = False) -> Path:
    """Write the executed notebook next to `script`. If a cell fails, the old notebook stays."""
    target = script.with_suffix(".ipynb")
    notebook = jupytext.read(script, fmt="py:percent")
    if target.exists() and not force:
        old = nbformat.read(target, as_version=4)
        if digest(old) not in (digest(notebook), old.metadata.get("generated_from")):
            raise EditedNotebookError(
                f"{target.name} differs from {script.name}, and may hold edits of its own.\n"
                f"  To keep them:    jupytext --to py:percent notebooks/{target.name}\n"
                f"  To discard them: make notebooks ONLY={script.stem} FORCE=1"
            )
    execute(notebook, script.parent)
    notebook.metadata = {
        "generated_from": digest(notebook),
        "jupytext": {"formats": "ipynb,py:percent"},
        "kernelspec": KERNEL,
        "language_info": {"name": "python", "pygments_lexer": "ipython3"},
    }
    for number, cell in enumerate(notebook.cells):
        cell.id = f"cell-{number}"  # random ids would change on every refresh
        cell.metadata.pop("lines_to_next_cell", None)
        if "hide-cell" in cell.metadata.get("tags", []):  # fold it in JupyterLab, as in the book
            cell.metadata["jupyter"] = {"source_hidden": True, "outputs_hidden": True}
    text = _without_local_paths(nbformat.writes(nbformat.from_dict(notebook)), script.resolve().parents[1])
    target.write_text(text + "\n", encoding="utf-8")
    return target


def main() -> None:
    known = {script.stem: script for script in scripts()}
    parser = argparse.ArgumentParser(prog="make notebooks", description=__doc__)
    parser.add_argument("names", nargs="*", help="the notebooks to refresh; all of them if none is named")
    parser.add_argument("--force", action="store_true", help="discard edits made only in a notebook")
    arguments = parser.parse_args()
    names = [Path(name).stem for name in arguments.names] or list(known)
    if unknown := [name for name in names if name not in known]:
        parser.error(f"no notebook is called {unknown[0]}. Choose from: {', '.join(known)}")
    for name in names:
        print(f"Executing {name}", flush=True)
        try:
            refresh(known[name], arguments.force)
        except (EditedNotebookError, CellExecutionError) as error:
            sys.exit(str(error))


if __name__ == "__main__":
    main()
