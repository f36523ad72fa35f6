"""The command: what it hands out, and what it leaves alone."""

import hashlib
import json
import re
import shutil
from pathlib import Path

import nbformat
import pytest
from helpers.cases import ROOT
from helpers.lessons import NOTEBOOKS, SOLUTION, cells, prose

import lpvkit.__main__ as command
from lpvkit import __version__, handout
from lpvkit.__main__ import main

FIRST = "notebooks/0.ipynb"
EXERCISE = "**1.** Why?\n\n<details><summary>Solution</summary>\n\nBecause.\n\n</details>\n\nNext."


def files(folder):
    found = (path for path in folder.rglob("*") if path.is_file())
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in found}


def write(path, text):
    path.parent.mkdir(parents=True, exist_ok=True)
    if path.suffix == ".ipynb":
        text = nbformat.writes(
            nbformat.v4.new_notebook(cells=[nbformat.v4.new_markdown_cell(text)])
        )
    path.write_text(text, encoding="utf-8")


def read(path):
    (cell,) = nbformat.read(path, as_version=4).cells
    return cell.source


@pytest.fixture
def source(tmp_path, monkeypatch):
    """A small workbook in place of the real one, and an empty folder to work in."""
    root = tmp_path / "source"
    write(root / FIRST, EXERCISE)
    write(root / "notebooks/data/grid.m", "grid")
    monkeypatch.setattr(handout, "SOURCES", {top: root / top for top in handout.SOURCES})
    for module in handout, command:
        monkeypatch.setattr(module, "WORKBOOK", root)
    (tmp_path / "work").mkdir()
    monkeypatch.chdir(tmp_path / "work")
    return root


@pytest.fixture
def opened(monkeypatch):
    calls = []
    monkeypatch.setattr(command, "_open_lab", lambda *call: calls.append(call))
    return calls


def test_the_lessons_come_whole_and_every_link_leads_somewhere(tmp_path):
    main(["lessons", str(tmp_path)])
    copied = files(tmp_path)
    for path in NOTEBOOKS:
        theirs, ours = (
            json.loads(x) for x in (copied[f"notebooks/{path.name}"], path.read_bytes())
        )
        for cell in theirs["cells"] + ours["cells"]:
            cell["source"] = handout.LINK.sub(r"\g<text>", "".join(cell["source"]))
        assert theirs == ours
    for path in (ROOT / "notebooks/data").glob("[!._]*.*"):
        assert copied[f"notebooks/data/{path.name}"] == path.read_bytes()
    pages = {path: path.read_text(encoding="utf-8") for path in tmp_path.rglob("*.md")}
    assert {"docs/model.md", "docs/study.md", "notebooks/projects.ipynb"} <= copied.keys()
    notice, code = copied["lpvkit/model.py"].split(b"\n\n", 1)
    assert b"Editing it changes nothing" in notice and b"notebooks/10_change_the_market" in notice
    assert code == (ROOT / "lpvkit/model.py").read_bytes()
    for path, text in (pages | {path: prose(path) for path in tmp_path.rglob("*.ipynb")}).items():
        targets = re.findall(r"\]\((?!https?:)([^)#]+)", re.sub(r"```.*?```", "", text, flags=re.S))
        assert [target for target in targets if not (path.parent / target).exists()] == []


def test_without_solutions_only_the_answers_are_gone(tmp_path):
    main(["lessons", str(tmp_path), "--no-solutions"])
    for path in NOTEBOOKS:
        copy = tmp_path / "notebooks" / path.name
        book = nbformat.read(copy, as_version=4)
        nbformat.validate(book)
        assert "<summary>Solution" not in prose(copy)
        assert prose(copy).split() == SOLUTION.sub("", prose(path)).split()
        code = [(c.source, c.outputs, c.execution_count) for c in book.cells if "outputs" in c]
        assert code == [(c.source, [], None) for c in cells(path) if c.cell_type == "code"]
        folds = [c.metadata for c in book.cells if c.source == "### The answer"]
        assert folds == [c.metadata for c in cells(path) if c.source == "### The answer"]


def test_links_are_followed_as_far_as_an_install_reaches(source):
    write(source / FIRST, "[a](../docs/a.md#top), [init](../lpvkit/__init__.py), `x[0](y)`")
    write(source / "docs/a.md", "![](b.png) [code](../lpvkit/model.py) [test](../tests/t.py)")
    strays = "docs/c.md", "tests/t.py", "lpvkit/__init__.py", "notebooks/output/bill.csv"
    for name in "docs/b.png", "lpvkit/model.py", "notebooks/data/__pycache__/x.pyc", *strays:
        write(source / name, "")
    main(["lessons", "."])
    linked = {"docs/a.md", "docs/b.png", "lpvkit/model.py"}
    assert set(files(Path())) == {handout.RECORD, FIRST, "notebooks/data/grid.m", *linked}
    assert Path("docs/a.md").read_text() == "![](b.png) [code](../lpvkit/model.py) test"
    assert read(FIRST) == "[a](../docs/a.md#top), init, `x[0](y)`"


def test_a_new_version_replaces_only_what_nobody_has_edited(source, capsys):
    write(Path("notebooks/data/mine.csv"), "mine")
    main(["lessons", "."])
    write(Path(FIRST), "My answer")
    for name in FIRST, "notebooks/data/grid.m", "notebooks/data/mine.csv", "notebooks/1.ipynb":
        write(source / name, "new")
    for flags in [], ["--no-solutions"], ["--solutions"]:
        main(["lessons", ".", *flags])
        said = capsys.readouterr().out
        assert FIRST in said and "mine.csv" in said and "grid.m" not in said
        assert ("still there" in said) == (flags == ["--no-solutions"])
        assert read(FIRST) == "My answer" and read("notebooks/1.ipynb") == "new"
        assert files(Path("notebooks/data")) == {"mine.csv": b"mine", "grid.m": b"new"}
    Path(FIRST).unlink()
    main(["lessons", "."])
    assert read(FIRST) == "new"


@pytest.mark.parametrize("solutions", [True, False])
def test_a_folder_of_release_0_2_is_brought_up_to_date_and_keeps_its_edits(
    tmp_path, capsys, solutions
):
    old, fresh = tmp_path / "old", tmp_path / "fresh"
    edited = ["lpvkit/model.py", "notebooks/04_prices.ipynb", "notebooks/data/valley.m"]
    untouched = ["docs/engine.md", "docs/model.md", "notebooks/05_sensitivity.ipynb"]
    for name in edited + untouched:
        write(old / name, "as handed out")
    digests = {name: hashlib.sha256(content).hexdigest() for name, content in files(old).items()}
    write(old / ".lpvkit.json", json.dumps({"solutions": solutions, "files": digests}, indent=1))
    for name in [*edited, "notebooks/mine.ipynb"]:
        write(old / name, "my work")
    work = {name: content for name, content in files(old).items() if b"my work" in content}

    main(["lessons", str(old)])
    said = capsys.readouterr().out
    assert re.findall(r"^  (.*)", said, flags=re.M) == edited and "have no effect" in said
    handout.hand_out(fresh, solutions=solutions)
    expected = files(fresh) | work
    del expected[handout.RECORD]
    assert expected.items() <= files(old).items()
    assert not any(b"as handed out" in content for content in files(old).values())
    assert handout.hand_out(old) == (solutions, [], edited)


def test_both_commands_have_one_default_folder(source, monkeypatch):
    main(["lessons"])
    assert read(Path("lpvkit-lessons", FIRST)) == EXERCISE
    monkeypatch.chdir("lpvkit-lessons")
    main(["lessons", "--no-solutions"])
    assert "Because" not in read(FIRST) and not Path("lpvkit-lessons").exists()
    monkeypatch.chdir(source)
    main(["lessons"])
    assert read(source / "lpvkit-lessons" / FIRST) == read(source / FIRST) == EXERCISE


@pytest.mark.parametrize("record", ["", "[]", '{"solutions": true, "files": 1}'])
def test_nothing_is_replaced_on_the_word_of_a_broken_record(source, record):
    main(["lessons", "."])
    Path(handout.RECORD).write_text(record)
    main(["lessons", ".", "--no-solutions"])
    assert read(FIRST) == EXERCISE


def test_a_folder_remembers_that_it_has_no_solutions(source, opened):
    main(["lessons", "ours"])
    main(["lessons", "ours", "--no-solutions"])
    shutil.copytree("ours", "theirs")
    main(["lab", "theirs"])
    main(["lessons", "theirs"])
    assert files(Path("theirs")) == files(Path("ours"))
    assert read(Path("theirs", FIRST)) == "**1.** Why?\n\nNext."
    main(["lessons", "theirs", "--solutions"])
    assert read(Path("theirs", FIRST)) == EXERCISE


def test_the_originals_are_opened_in_place_and_never_written(source, opened, monkeypatch):
    before = files(source)
    monkeypatch.chdir(source)
    for arguments in ["lessons", "."], ["lab", "--no-solutions"]:
        with pytest.raises(SystemExit, match="holds the originals"):
            main(arguments)
    main(["lab"])
    assert opened == [(source.resolve(), [])] and files(source) == before


def test_lab_finds_its_folder_and_passes_other_options_on(source, opened, monkeypatch):
    folder = Path("lpvkit-lessons").resolve()
    main(["lab", "--port=1"])
    main(["lab", "--no-browser", "lpvkit-lessons", "--port", "1"])
    monkeypatch.chdir(folder)
    main(["lab"])
    flags = ["--port=1"], ["--no-browser", "--port", "1"], []
    assert opened == [(folder, each) for each in flags] and (folder / FIRST).exists()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("", "required"),
        ("lessons here --nosolutions", "unrecognized arguments: --nosolutions"),
        ("lab --port 8890", "--port=8890"),
        ("lessons taken", "cannot copy the lessons to taken"),
        ("--version", f"lpvkit {__version__}"),
    ],
)
def test_a_command_that_copies_nothing_says_why(source, opened, capsys, arguments, message):
    Path("taken").write_text("mine")
    with pytest.raises(SystemExit) as stop:
        main(arguments.split())
    assert message in "".join(capsys.readouterr()) + str(stop.value)
    assert files(Path()) == {"taken": b"mine"} and not opened


def test_a_lecturers_own_work_is_not_handed_out(source):
    lesson = nbformat.read(NOTEBOOKS[1], as_version=4)
    nbformat.write(lesson, source / FIRST)
    main(["lessons", "clean", "--no-solutions"])

    for cell in lesson.cells:
        cell.source = cell.source or "my_answer = 42"
        cell.metadata.pop(handout.FOLDED, None)
    lesson.cells.insert(5, nbformat.v4.new_code_cell("my_scratch = 1"))
    lesson.cells.insert(-3, nbformat.v4.new_markdown_cell("My answer is 42."))
    for name in FIRST, "notebooks/0-Copy1.ipynb", "notebooks/Untitled.ipynb":
        nbformat.write(lesson, source / name)
    main(["lessons", "worked", "--no-solutions"])
    assert {*files(Path("worked"))} == {*files(Path("clean"))}
    assert json.loads(Path("worked", FIRST).read_bytes()) == json.loads(
        Path("clean", FIRST).read_bytes()
    )


@pytest.mark.parametrize("arguments", [["lab"], ["lessons"], ["lab", "."]])
@pytest.mark.parametrize("inside", ["notebooks", "notebooks/data"])
def test_inside_a_handed_out_folder_no_second_copy_starts(
    source, opened, monkeypatch, arguments, inside
):
    main(["lessons", "mine", "--no-solutions"])
    folder = Path("mine").resolve()
    before = files(folder)
    monkeypatch.chdir(folder / inside)
    main(arguments)
    assert files(folder) == before
    assert opened in ([], [(folder, [])])
