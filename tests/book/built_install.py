"""The whole way of a student who has nothing but the built book, to a lesson that runs."""

import json
import os
import re
import shlex
import subprocess
import sys
import sysconfig
import time
from importlib import metadata
from pathlib import Path
from zipfile import ZipFile

from helpers import lab
from helpers.lessons import NOTEBOOKS, prose
from packaging.requirements import Requirement
from playwright.sync_api import expect
from visits import SITE

import lpvkit as lpv

JUPYTER = ["JUPYTER_CONFIG_DIR", "JUPYTER_DATA_DIR", "JUPYTER_RUNTIME_DIR", "IPYTHONDIR"]
LAB_FLAGS = [
    *("--no-browser", "--ip=127.0.0.1", "--port=0", "--expose-app-in-browser"),
    "--LabApp.extension_manager=readonly",
    "--LabApp.news_url=None",
    "--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate",
]


def download(page, ending, folder):
    """Go from the front page to a download, and save it."""
    page.goto((SITE / "index.html").as_uri())
    page.locator(".lpv-ways").get_by_role("link", name="Run it on your computer").click()
    with page.expect_download() as started:
        page.get_by_role("link", name=ending).click()
    path = folder / started.value.suggested_filename
    started.value.save_as(path)
    return path


def needed_by(wheel):
    """The installed libraries that a wheel requires, directly or not."""
    with ZipFile(wheel) as archive:
        text = archive.read(f"lpvkit-{lpv.__version__}.dist-info/METADATA").decode()
    waiting = [(line, "") for line in re.findall(r"^Requires-Dist: (.*)", text, re.M)]
    found = {}
    while waiting:
        line, asked_for = waiting.pop()
        wanted = Requirement(line)
        if wanted.marker and not wanted.marker.evaluate({"extra": asked_for}):
            continue
        for extra in "", *wanted.extras:
            if (wanted.name, extra) not in found:
                library = found[wanted.name, extra] = metadata.distribution(wanted.name)
                waiting += [(line, extra) for line in library.requires or []]
    return found.values()


def lend_libraries(wheel, environment):
    """Link in what pip would fetch, and no more. That spares a network and two minutes."""
    packages = Path(sysconfig.get_path("purelib", vars={"base": environment}))
    for library in needed_by(wheel):
        for top in {file.parts[0] for file in library.files} - {"..", "__pycache__"}:
            if not (packages / top).exists():
                (packages / top).symlink_to(library.locate_file(top))
    for data in "etc", "share":  # JupyterLab's own files
        (environment / data).symlink_to(Path(sys.prefix, data))


def test_the_commands_of_the_install_page_lead_to_a_lesson_that_runs(chromium, page, tmp_path):
    wheel = download(page, ".whl", tmp_path)
    create, install, start = map(shlex.split, page.locator("pre").first.inner_text().splitlines())
    env = {name: value for name, value in os.environ.items() if not name.startswith("PYTHON")}
    env |= dict.fromkeys(JUPYTER, str(tmp_path / "jupyter")) | {"PIP_NO_INDEX": "1"}
    assert create[0] == "python3"
    subprocess.run([sys.executable, *create[1:]], cwd=tmp_path, env=env, check=True)
    lend_libraries(wheel, tmp_path / create[-1])
    subprocess.run(install, cwd=tmp_path, env=env, check=True)

    log = tmp_path / "server.log"
    with log.open("w") as out:
        server = subprocess.Popen(start + LAB_FLAGS, cwd=tmp_path, env=env, stdout=out, stderr=out)
    student = chromium.new_page()
    student.set_default_timeout(lab.PATIENCE * 1000)
    try:
        deadline = time.monotonic() + lab.PATIENCE
        while "is running at" not in log.read_text():
            assert server.poll() is None and time.monotonic() < deadline, log.read_text()
            time.sleep(0.2)
        (record,) = (tmp_path / "jupyter").glob("jpserver-*.json")
        found = json.loads(record.read_text())
        address = f"http://127.0.0.1:{found['port']}"
        lab.run_notebook(student, address, found["token"], NOTEBOOKS[0].name)
        expect(student.locator(".lpv-live .noUi-handle")).to_be_attached()
        cells = student.evaluate("jupyterapp.shell.currentWidget.model.toJSON().cells")
        outputs = [output for cell in cells for output in cell.get("outputs", [])]
        assert outputs
        assert [output for output in outputs if output["output_type"] == "error"] == []
        source = student.evaluate("""async () => {
            const kernel = jupyterapp.shell.currentWidget.sessionContext.session.kernel;
            const request = {code: "", user_expressions: {file: "lpv.__file__"}};
            return (await kernel.requestExecute(request).done).content.user_expressions.file.data;
        }""")
        assert create[-1] in source["text/plain"]
    finally:
        student.close()
        server.terminate()
        server.wait()


def test_every_link_in_the_folder_of_notebooks_leads_to_a_file_in_it(page, tmp_path):
    with ZipFile(download(page, ".zip", tmp_path)) as archive:
        archive.extractall(tmp_path)
    folder = tmp_path / "lpvkit-lessons"
    notebooks = sorted(folder.glob("notebooks/*.ipynb"))
    assert [path.name for path in notebooks] == [path.name for path in NOTEBOOKS]
    assert (folder / "notebooks/data/valley.m").is_file()
    texts = {path: prose(path) for path in notebooks}
    texts |= {path: path.read_text(encoding="utf-8") for path in folder.rglob("*.md")}
    targets = [
        path.parent / target
        for path, text in texts.items()
        for target in re.findall(r"\]\((?!https?:)([^)#]+)", text)
    ]
    assert any(target.parent.name == "docs" for target in targets)
    assert [target for target in targets if not target.is_file()] == []
