"""Cut simbench_2016.csv.gz from the PyPI package simbench: `python cut_simbench.py`.

The times and the layout stay as SimBench has them. Values are rounded to four decimals.
"""

from importlib.resources import files
from pathlib import Path

import pandas as pd

SOURCE = files("simbench") / "networks" / "1-complete_data-mixed-all-0-sw"
COLUMNS = {
    "RESProfile.csv": ["WP1", "WP3", "WP4", "WP7"],
    "LoadProfile.csv": ["mv_urban_pload", "mv_comm_pload", "mv_rural_pload"],
}


def excerpt() -> pd.DataFrame:
    """Four wind and three load profiles, as shares of their rated power."""
    parts = [
        pd.read_csv(SOURCE / name, sep=";", index_col="time", usecols=["time", *columns])[columns]
        for name, columns in COLUMNS.items()
    ]
    return pd.concat(parts, axis=1).round(4)


if __name__ == "__main__":
    path = Path(__file__).with_name("simbench_2016.csv.gz")
    excerpt().to_csv(path, sep=";", compression={"method": "gzip", "mtime": 0})
