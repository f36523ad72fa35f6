"""Reading time against file size."""

from functools import partial

from cases import PGLIB

import lpvkit as lpv
from benchmarks.measure import heading, ms, row, seconds

if __name__ == "__main__":
    heading("Case", "File", "Reading", "Per MB")
    for name in "case1354_pegase", "case9241_pegase", "case30000_goc", "case78484_epigrids":
        size = PGLIB[name].stat().st_size / 1e6
        (time,) = seconds(partial(lpv.read_case, PGLIB[name]), budget=1)
        row(name, f"{size:.1f} MB", ms(time), ms(time / size))
