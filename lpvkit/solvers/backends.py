"""The two general cone solvers, as the model and the engine both call them."""

import ctypes
import importlib
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from functools import cache
from typing import Any

import clarabel
import numpy as np
import scipy.sparse as sp

from lpvkit.common import progress
from lpvkit.common.arrays import Floats
from lpvkit.errors import CaseError, SolverError

Answer = tuple[Floats, Floats, str]  # the variables, the duals and the solver's status

BREAKDOWNS = (ArithmeticError, ValueError, RuntimeError)  # of linear algebra, LinAlgError included
LONG_RUN = 20_000  # entries in a matrix from which Clarabel may run for a noticeable time
GRACE = 1.0  # seconds for which Ctrl-C waits for a solver to stop

_ECOS_INTERRUPTED = -4
_ECOS_LOCK = threading.Lock()  # ECOS swaps the process's Ctrl-C handler while it runs


def has_ecos() -> bool:
    """Whether ECOS can be imported. It has no wheels for some platforms."""
    try:
        importlib.import_module("ecos")
    except ImportError:
        return False
    return True


def solver_order(forced: object, ecos_first: bool = False) -> list[str]:
    """The solvers to try: the one that is forced, or else all that are installed."""
    if forced is None:
        if not has_ecos():
            return ["CLARABEL"]
        return ["ECOS", "CLARABEL"] if ecos_first else ["CLARABEL", "ECOS"]
    name = str(forced).upper()
    if name not in ("ECOS", "CLARABEL"):
        raise CaseError(f"solver is {forced!r}; give 'ECOS', 'CLARABEL' or None.")
    if name == "ECOS" and not has_ecos():
        raise SolverError("ECOS is not installed. Run `pip install ecos`, or leave out solver=.")
    return [name]


def set_aside(solver: str, error: Exception) -> str:
    """The note on a solver that failed."""
    reason = str(error)
    if not isinstance(error, SolverError):
        reason = f"it broke down with {type(error).__name__} ({error})"
    return f"{solver} was set aside: {reason}."


def run_clarabel(
    p: Any, c: Floats, a: Any, b: Floats, cones: dict[str, Any], tolerance: float, **options: Any
) -> Answer:
    """Minimise ½ xᵀPx + cᵀx with b − Ax in `cones`.

    These are, in order: "z" rows that are zero, "l" that are not negative, second-order cones of
    the sizes in "q", and "e" exponential cones.
    """
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = tolerance
    settings.direct_solve_method = "qdldl"  # the automatic choice is slower on these programs
    for name, value in options.items():
        setattr(settings, name, value)
    kinds = [clarabel.ZeroConeT(cones["z"]), clarabel.NonnegativeConeT(cones["l"])]
    kinds += map(clarabel.SecondOrderConeT, cones["q"])
    kinds += [clarabel.ExponentialConeT()] * cones["e"]

    def run(stop: threading.Event | None) -> Any:
        solver = clarabel.DefaultSolver(p, c, a, b, kinds, settings)
        if stop is not None:
            solver.set_termination_callback(lambda _: stop.is_set())
        return solver.solve()

    answer = run(None) if a.nnz < LONG_RUN else interruptibly(run)
    return np.array(answer.x), np.array(answer.z), str(answer.status)


def interruptibly(run: Callable[[threading.Event], Any]) -> Any:
    """Run a solver in another thread, so that this one can show progress and hear Ctrl-C.

    `run` must end once it sees its event set. HiGHS does not look during a linear program, which
    may take minutes, so after Ctrl-C a solver that is slow to stop is left to end alone.
    """
    stop = threading.Event()
    pool = ThreadPoolExecutor(1)
    running = pool.submit(run, stop)
    pool.shutdown(wait=False)
    try:
        while not wait([running], timeout=progress.REFRESH).done:
            progress.report()
        return running.result()
    finally:
        stop.set()
        wait([running], timeout=GRACE)


def run_ecos(c: Floats, a: Any, b: Floats, cones: dict[str, Any], tolerance: float) -> Answer:
    """As `run_clarabel`, without P."""
    import ecos

    order = np.arange(len(b))
    if cones["e"]:  # ECOS has the last two rows of an exponential cone swapped
        last = order[-3 * cones["e"] :].reshape(-1, 3)
        last[:] = last[:, [0, 2, 1]]
        a = a[order]
        b = b[order]
    a = sp.csc_matrix(a)
    zero = cones["z"]
    limits = dict.fromkeys(("abstol", "reltol", "feastol"), tolerance)
    with _ECOS_LOCK:
        answer = ecos.solve(
            c, a[zero:], b[zero:], cones, a[:zero], b[:zero], verbose=False, max_iters=200, **limits
        )
        caught = _ecos_ctrl_c_flag()()
    if caught or answer["info"]["exitFlag"] == _ECOS_INTERRUPTED:
        raise KeyboardInterrupt
    duals = np.concatenate([answer["y"], answer["z"]])
    return answer["x"], duals[order], answer["info"]["infostring"]


@cache
def _ecos_ctrl_c_flag() -> Callable[[], int]:
    """The C function that says whether Ctrl-C was pressed during ECOS's last run.

    ECOS catches the signal itself, and its status leaves it out if the answer was nearly ready.
    """
    try:
        library = importlib.import_module("_ecos").__file__
        return ctypes.CDLL(library).check_ctrlc
    except (ImportError, OSError, AttributeError):  # a build that does not export it
        return lambda: 0
