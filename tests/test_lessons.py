"""The lessons keep their shape, their solutions run, and their prose quotes what they compute.

nbval checks that the saved outputs are current, and these tests hold the prose to those outputs.
"""

import re
import runpy

import nbformat
import pandas as pd
import pytest
from cases import ROOT
from lessons import CODE, LESSONS, NOTEBOOKS, SOLUTION, cells, prose, sections, unsupported


def each(paths):
    return pytest.mark.parametrize("path", paths, ids=lambda path: path.stem)


def test_the_check_of_prose_notices_a_stale_figure():
    text = "Bus 14 pays 27.4 <span>, 1,250 in all, for 5 MW at 1 % and −0.3."
    assert unsupported(text, "27.352 1250.2 -5.0 epsilon=0.01 -0.31") == []
    assert unsupported(text, "27.34 1251 6 0.02 0.3") == ["27.4", "1,250", "5", "1", "−0.3"]


@each(LESSONS)
def test_prose_quotes_what_its_section_computes(path):
    parts = sections(path)
    whole = "\n".join(evidence for _, evidence in parts)
    stale = {
        text.strip().splitlines()[0]: missing
        for text, evidence in parts
        if not text.startswith("## Exercises") and (missing := unsupported(text, evidence or whole))
    }
    assert stale == {}


@each(LESSONS)
def test_solutions_run_and_quote_what_they_print(path, capsys, monkeypatch):
    monkeypatch.chdir(path.parent)
    exercises = re.split(r"^\*\*\d\.\*\*", prose(path).partition("## Exercises")[2], flags=re.M)[1:]
    assert 2 <= len(exercises) <= 3
    lesson, stale = {}, {}
    source = "\n".join(cell.source for cell in cells(path) if cell.cell_type == "code")
    with pd.option_context("display.float_format", None):
        exec(source, lesson)
        for number, exercise in enumerate(exercises, start=1):
            (solution,) = SOLUTION.findall(exercise)
            (code,) = CODE.findall(solution)
            capsys.readouterr()
            exec(code, dict(lesson))  # a reader may paste any one solution alone
            printed = capsys.readouterr().out
            assert printed
            if missing := unsupported(exercise, code + printed):
                stale[number] = missing, printed
    assert stale == {}


@each(LESSONS)
def test_a_lesson_opens_with_a_question_and_ends_with_a_way_on(path):
    text = prose(path)
    assert re.match(r"# \d · .*\?\n", text)
    assert re.search(r"After this lesson you can|you will be able to", text)
    assert text.index("## Recap") < text.index("## Exercises") < text.index("**Next:**")
    for following in LESSONS[LESSONS.index(path) + 1 :][:1]:
        assert following.name in text.partition("**Next:**")[2]
    assert path == LESSONS[0] or path.name in prose(LESSONS[0])


@each(NOTEBOOKS)
def test_a_notebook_is_saved_executed_and_reads_without_a_kernel(path):
    book = nbformat.read(path, as_version=4)
    nbformat.validate(book)
    assert "widgets" not in book.metadata
    code = [cell for cell in book.cells if cell.cell_type == "code"]
    assert [cell.execution_count for cell in code] == list(range(1, len(code) + 1))
    assert all(cell.outputs for cell in code if "except" in cell.source), "an error is not shown"
    for output in (output for cell in code for output in cell.outputs):
        assert output.output_type != "error" and output.get("name") != "stderr"
        data = output.get("data", {})
        assert not any("widget" in kind for kind in data), "run `make notebooks`"
        if re.fullmatch(r"<\w+>", data.get("text/plain", "")):
            assert "image/png" in data


def test_the_figures_are_those_that_the_notebooks_name():
    tags = [
        tag for path in LESSONS for cell in cells(path) for tag in cell.metadata.get("tags", ())
    ]
    named = [tag.removeprefix("figure:") for tag in tags if tag.startswith("figure:")]
    assert sorted(named) == sorted(path.stem for path in (ROOT / "figures").glob("*.png"))


def test_the_simbench_excerpt_is_small_and_is_what_its_script_cuts():
    data = ROOT / "notebooks" / "data"
    path = data / "simbench_2016.csv.gz"
    assert path.stat().st_size < 1e6
    cut = runpy.run_path(str(data / "cut_simbench.py"))["excerpt"]()
    pd.testing.assert_frame_equal(pd.read_csv(path, sep=";", index_col="time"), cut)
