"""The command: `lpvkit lessons [DIR]` and `lpvkit lab [DIR]`."""

import argparse
import os
import sys
from pathlib import Path

from lpvkit import __version__
from lpvkit.handout import PACKAGE, RECORD, WORKBOOK, hand_out, notebooks

DEFAULT_FOLDER = "lpvkit-lessons"
# Defaults for JupyterLab, which a user's own settings override. Saved widgets keep their picture
# when a notebook is reopened, and no offer of news covers a lesson.
LAB_CONFIG = PACKAGE / "jupyter"


def main(arguments: list[str] | None = None) -> None:
    """Run the command, by default with the arguments that the program was started with."""
    if arguments is None:
        arguments = sys.argv[1:]
    parser = _parser()
    options, lab_flags = parser.parse_known_args(arguments)
    if lab_flags and options.command == "lessons":
        parser.error(f"unrecognized arguments: {' '.join(lab_flags)}")
    if options.folder is None:
        options.folder = _default_folder(options.command)
    else:
        # In `lpvkit lab --port 8890`, the number is not meant as a folder.
        before = arguments[arguments.index(options.folder, 1) - 1]
        if before in lab_flags and "=" not in before and not before.startswith("--no-"):
            parser.error(f"name the folder before {before}, or write {before}={options.folder}")

    try:
        folder = _whole(Path(options.folder).expanduser().resolve())
        holds_originals = folder.exists() and folder.samefile(WORKBOOK)
        if not holds_originals:
            _copy(folder, options.solutions)
        elif options.command == "lessons" or options.solutions is False:
            sys.exit(f"lpvkit: {folder} holds the originals. Name another folder for the copy.")
    except OSError as error:
        sys.exit(f"lpvkit: cannot copy the lessons to {options.folder}: {error}")
    if options.command == "lab":
        _open_lab(folder, lab_flags)


def _default_folder(command: str) -> str:
    """The handed-out folder that we are in, or the checkout to open, or else a new folder."""
    for place in (Path.cwd(), *Path.cwd().parents):
        if (place / RECORD).exists():
            return str(place)
    if command == "lab" and _whole(Path.cwd()).samefile(WORKBOOK):
        return str(WORKBOOK)
    return DEFAULT_FOLDER


def _whole(folder: Path) -> Path:
    """The folder of lessons whose notebooks/ this is in, if any. A copy there would hide work."""
    for place in (folder, *folder.parents):
        parent = place.parent
        if place.name == "notebooks" and ((parent / RECORD).exists() or parent == WORKBOOK):
            return parent
    return folder


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="lpvkit", description="A Jupyter workbook on the locational price of variability."
    )
    parser.add_argument("--version", action="version", version=f"lpvkit {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    lessons = commands.add_parser(
        "lessons",
        help="copy the lessons into a folder",
        description="Copy the lessons, their data and the pages that they link to into a folder, "
        "or bring it up to date. A file that has been edited is never overwritten.",
    )
    lab = commands.add_parser(
        "lab",
        help="copy the lessons, and open the first in JupyterLab",
        description="Do what `lpvkit lessons` does, and open the first lesson in JupyterLab.",
        epilog="Other options go to JupyterLab, as in: lpvkit lab --no-browser --port=8890",
    )
    for command in lessons, lab:
        command.add_argument(
            "folder",
            metavar="DIR",
            nargs="?",
            help=f"by default the folder of lessons that you are in, and else {DEFAULT_FOLDER}",
        )
        command.add_argument(
            "--solutions",
            action=argparse.BooleanOptionalAction,
            help="keep or leave out the solutions and saved outputs; a folder remembers the "
            "choice, and a new one has them",
        )
    return parser


def _copy(folder: Path, solutions: bool | None) -> None:
    done = hand_out(folder, solutions=solutions)
    edition = "with" if done.solutions else "without"
    print(f"The lessons are in {folder}, {edition} solutions. Files written: {len(done.written)}.")
    if done.kept:
        print("Kept as they are, since they may hold your work:", *done.kept, sep="\n  ")
        if solutions is False:
            print("Any solutions and outputs in those files are still there.")
        if any(name.startswith("lpvkit/") for name in done.kept):
            print("Edits under lpvkit/ have no effect. Lesson 10 shows how to change the model.")
        print("For a fresh copy of one, rename or delete it and run this command again.")


def _open_lab(folder: Path, flags: list[str]) -> None:
    from jupyterlab.labapp import main as jupyterlab

    places = [str(LAB_CONFIG)]
    if os.environ.get("JUPYTER_CONFIG_PATH"):
        places.insert(0, os.environ["JUPYTER_CONFIG_PATH"])  # the user's own come first
    os.environ["JUPYTER_CONFIG_PATH"] = os.pathsep.join(places)
    settings = {
        "ServerApp.root_dir": folder,
        "LabApp.default_url": f"/lab/tree/{notebooks()[0]}",
    }
    our_flags = [f"--{key}={value}" for key, value in settings.items()]
    # Without --allow-root it would not start in a container.
    jupyterlab(["--allow-root", *our_flags, *flags])


if __name__ == "__main__":
    main()
