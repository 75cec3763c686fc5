"""A problem in a user's file."""

import sys

import pytest

from p3o_lite import make
from p3o_lite.errors import UsageError

MODEL = """from dataclasses import replace
import p3o_lite as p3o
from constants import T

problem = replace(p3o.make("tiger"), horizon=T)  # é
"""


@pytest.fixture(autouse=True)
def own_path(monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))


def write(folder, model=MODEL, constants="T = 3", name="model.py", encoding="utf-8"):
    folder.mkdir(exist_ok=True)
    (folder / name).write_text(model, encoding=encoding)
    (folder / "constants.py").write_text(constants)
    return f"{folder / name}:problem"


def test_each_file_gets_its_own_neighbours_whatever_its_path(tmp_path):
    first = write(tmp_path / "mes modèles: 1", name="queue.py", encoding="utf-8-sig")
    second = write(tmp_path / "Größe", constants="T = 7", name="my model.py")
    relative = write(tmp_path / "package", MODEL.replace("from constants", "from .constants"), "T = 9")
    assert [make(address).horizon for address in (first, second, relative, first)] == [3, 7, 9, 3]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"model": MODEL + "def f(:\n"}, r"SyntaxError.*\n.*model.py, line 6: def f\(:"),
        ({"constants": "\nT = 1 / 0"}, r"ZeroDivisionError.*\n.*constants.py, line 2: T = 1 / 0"),
        ({"constants": "T = 2.5"}, r"horizon must be a positive whole number.*\n.*model.py, line 5"),
        ({"model": "import absent_package"}, r"No module named 'absent_package'\n.*line 1"),
        ({"model": "raise SystemExit(0)"}, r"SystemExit.*\n.*line 1"),
        ({"model": "def problem():\n    return {}[1]"}, r"KeyError.*\n.*line 2"),
        ({"model": "def problem(size): ..."}, r"missing 1 required positional argument: 'size'"),
        ({"model": MODEL.replace("problem =", "tiger =")}, r"defines no 'problem'. It has: tiger\."),
        ({"encoding": "utf-16"}, "Save it as UTF-8"),
        ({"model": "unit = '°'", "encoding": "cp1252"}, r"utf-8"),
    ],
)
def test_an_error_in_a_file_is_shown_with_its_line(tmp_path, changes, message):
    with pytest.raises(UsageError, match=message):
        make(write(tmp_path, **changes))
