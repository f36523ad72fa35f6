"""The lessons keep their shape, their solutions run, and their prose quotes what they compute.

nbval checks that the saved outputs are current, and these tests hold the prose to those outputs.
"""

import ast
import itertools
import re
import runpy
import shutil

import nbformat
import pandas as pd
import pytest
from helpers.answers import all_parts, expressions, solutions, work_out
from helpers.lessons import (
    BOX,
    CODE,
    LESSONS,
    NOTEBOOKS,
    ROOT,
    SOLUTION,
    book,
    bound_by,
    cells,
    exercises,
    number_of,
    prose,
    read_by,
    run_for,
    sections,
    statements,
    unsupported,
)

from lpvkit.widgets import quiz

QUESTION = re.compile(r"^\*\*\d\.\*\*", re.M)
NOTEBOOK_ONLY = re.compile(r'<span class="notebook-only">(<span>.*?</span>|.)*?</span>')
ONE_PLOT = re.compile(r"(title = .*\n)?plots\.\w+\(.*\)")


def each(paths):
    return pytest.mark.parametrize("path", paths, ids=lambda path: path.stem)


def tagged(path, tag):
    return [cell for cell in cells(path) if tag in cell.metadata.get("tags", ())]


def sliders(path):
    """Each statement of a lesson that shows a `Live` widget."""
    return [s for s, _ in statements(path) if ast.unparse(s).startswith("Live(")]


@pytest.fixture
def desk(tmp_path, monkeypatch):
    """A folder of its own with the lessons' data, since some lessons write files."""
    shutil.copytree(ROOT / "notebooks" / "data", tmp_path / "data")
    monkeypatch.chdir(tmp_path)
    with pd.option_context("display.float_format", None):
        yield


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
        if not text.startswith(("## Exercises", "## Further reading"))
        and (missing := unsupported(text, evidence or whole))
    }
    assert stale == {}


def test_running_part_of_a_lesson_keeps_all_that_bears_on_a_name(tmp_path):
    sources = [
        "a, b = [1], {}\nslow = 1 / 0",
        "def total():\n    return sum(a) + b['k'] + c",
        "a.append(2)\nb['k'] = 3\nc = 4\nprint(a, slow)\nmax(a, slow)",
    ]
    path = tmp_path / "lesson.ipynb"
    code = [nbformat.v4.new_code_cell(source) for source in sources]
    nbformat.write(nbformat.v4.new_notebook(cells=code), path)
    assert run_for(path, {"total"})["total"]() == 10


@pytest.mark.slow
@pytest.mark.usefixtures("desk")
@each(LESSONS)
def test_solutions_run_and_their_prose_and_the_boxes_quote_what_they_give(path):
    printed, values = work_out(path)
    assert 2 <= len(printed) <= 6 and all(printed.values())
    stale = {}
    for exercise, (number, code) in zip(exercises(path), solutions(path).items(), strict=True):
        if missing := unsupported(exercise, code + printed[number]):
            stale[number] = missing, printed[number]
    assert stale == {}
    for kind, name, part in all_parts(path):
        stored = quiz.stored_values(number_of(path))[kind][name]
        for expression in expressions(part):
            fresh = values[kind][name][expression]
            if "choices" not in part:
                fresh = pytest.approx(fresh, rel=1e-3, abs=1e-3)
            assert stored.get(expression) == fresh, f"{kind} {name}: run `make notebooks`"


@each(LESSONS)
def test_each_exercise_has_an_empty_cell_and_a_box_before_its_solution(path):
    lesson = cells(path)
    answers = [at for at, cell in enumerate(lesson) if not cell.source]
    assert len(answers) == len(exercises(path)) == prose(path).count("<details>")
    for number, at in enumerate(answers, start=1):
        question, answer, box, solution = lesson[at - 1 : at + 3]
        assert f"**{number}.**" in question.source and answer.cell_type == "code"
        assert box.source == f"ask(lesson={number_of(path)}, exercise={number})"
        assert SOLUTION.fullmatch(solution.source.strip())


@each(LESSONS)
def test_at_least_two_exercises_need_no_notebook_and_those_ask_for_no_code(path):
    questions = [cell for cell in cells(path) if QUESTION.search(cell.source)]
    assert len(questions) == len(exercises(path))
    assert all(cell in questions for cell in tagged(path, "needs-notebook"))
    on_the_page = [cell for cell in questions if cell not in tagged(path, "needs-notebook")]
    assert len(on_the_page) >= 2
    for cell in on_the_page:
        question = QUESTION.split(cell.source)[-1]
        assert not re.search(r"`[^`]*\w(\(|\.[a-z])", NOTEBOOK_ONLY.sub("", question)), question


@each(LESSONS)
def test_code_that_only_draws_is_tagged_for_the_book_to_fold(path):
    folded = tagged(path, "hide-input")
    for cell in cells(path):
        if cell.cell_type == "code" and ONE_PLOT.fullmatch(cell.source):
            assert cell in folded, cell.source
    for cell in folded:
        assert any("image/png" in output.get("data", {}) for output in cell.outputs), cell.source


def test_the_lesson_of_the_sliders_opens_with_one():
    lesson = cells(LESSONS[5])
    opening = itertools.takewhile(lambda cell: "**Predict" not in cell.source, lesson)
    assert any("Explorer(" in cell.source for cell in opening)


@each(LESSONS)
def test_each_prediction_has_a_box_and_then_its_answer_folded(path):
    lesson = cells(path)
    prompts = [at for at, cell in enumerate(lesson) if "**Predict" in cell.source]
    assert len(prompts) == prose(path).count("**Predict") == prose(path).count("### The answer")
    for at in prompts:
        box, heading, *rest = lesson[at + 1 :]
        assert BOX.fullmatch(box.source) and "predict=" in box.source
        assert heading.source == "### The answer"
        assert heading.metadata.get("jp-MarkdownHeadingCollapsed"), "run `make notebooks`"
        # JupyterLab folds whole cells, up to the first that has a heading anywhere in it.
        texts = [cell.source for cell in rest if cell.cell_type == "markdown"]
        end = next(text for text in texts if re.search(r"^###? ", text, flags=re.M))
        assert end.startswith("##"), "the heading that ends an answer must begin its cell"
        assert end != "### The answer", "put a heading between two predictions"


@each(LESSONS)
def test_each_question_is_asked_once_and_has_a_hint_for_a_wrong_answer(path):
    boxes = [BOX.fullmatch(cell.source) for cell in cells(path)]
    asked = sorted((int(box[1]), box[2], box[3]) for box in boxes if box)
    assert asked == sorted({(number_of(path), kind, name) for kind, name, _ in all_parts(path)})
    lesson = "\n".join(text + evidence for text, evidence in sections(path))
    for kind, name, part in all_parts(path):
        assert read_by(ast.parse(part["answer"])), f"{kind} {name}: the answer is typed in"
        if "choices" in part:
            right = quiz.stored_values(number_of(path))[kind][name][part["answer"]]
            hints = [hint for choice, hint in part["choices"].items() if choice not in right]
        else:
            hints = [part.get("hint"), *part.get("mistakes", {}).values()]
        assert all(hints), f"{kind} {name} lacks a hint"
        assert unsupported(" ".join([part["ask"], *hints]), lesson) == []


@each(LESSONS[:5])
def test_the_first_lessons_have_a_slider_each(path):
    assert sliders(path)


@each([path for path in LESSONS if sliders(path)])
def test_no_later_cell_or_solution_rebinds_what_a_slider_uses(path):
    """A slider calls its function again after Run All, and would quietly show something else."""
    code = [statement for statement, _ in statements(path)]
    solved = [ast.parse(block) for block in CODE.findall("".join(exercises(path)))]
    functions = {s.name: s for s in code if isinstance(s, ast.FunctionDef)}
    texts = [ast.unparse(statement) for statement in code]
    for slider in sliders(path):
        draw = slider.value.args[0]
        used = read_by(draw)
        for _ in functions:  # as often as one function could call another
            for name in used & functions.keys():
                defaults = set().union(*map(read_by, functions[name].args.defaults))
                used |= read_by(functions[name]) - defaults
        later = code[texts.index(ast.unparse(slider)) :] + solved
        assert (used - {ast.unparse(draw)}) & set().union(*map(bound_by, later)) == set()


@pytest.mark.slow
@pytest.mark.usefixtures("desk")
@each([path for path in LESSONS if sliders(path)])
def test_sliders_draw_at_both_ends(path):
    """nbval sees each slider at its start alone."""
    for slider in sliders(path):
        live = eval(ast.unparse(slider), run_for(path, read_by(slider)))
        for control in live.controls.values():
            if hasattr(control, "options"):
                ends = [value for _, value in control.options]
            else:
                ends = [control.min, control.max]
                ends = [control.base**end for end in ends] if hasattr(control, "base") else ends
            pictures = set()
            for control.value in (ends[0], ends[-1]):
                assert live.problem is None
                pictures.add(bytes(live.picture.value))
            assert len(pictures) == 2


@each(LESSONS)
def test_a_lesson_opens_with_a_question_and_ends_with_a_way_on(path):
    text = prose(path)
    assert re.match(r"# \d+ · .*\?\n", text)
    assert re.search(r"After this lesson you can|you will be able to", text)
    assert text.index("## Recap") < text.index("## Exercises") < text.index("**Next:**")
    for following in LESSONS[LESSONS.index(path) + 1 :][:1]:
        assert following.name in text.partition("**Next:**")[2]
    assert path == LESSONS[0] or path.name in prose(LESSONS[0])


@each(NOTEBOOKS)
def test_a_notebook_is_saved_executed_and_reads_without_a_kernel(path):
    nbformat.validate(book(path))
    assert "widgets" not in book(path).metadata
    code = [cell for cell in cells(path) if cell.cell_type == "code" and cell.source]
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


@pytest.mark.slow
def test_the_simbench_excerpt_is_small_and_is_what_its_script_cuts():
    data = ROOT / "notebooks" / "data"
    path = data / "simbench_2016.csv.gz"
    assert path.stat().st_size < 1e6
    cut = runpy.run_path(str(data / "cut_simbench.py"))["excerpt"]()
    pd.testing.assert_frame_equal(pd.read_csv(path, sep=";", index_col="time"), cut)
