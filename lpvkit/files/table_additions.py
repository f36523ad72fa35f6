"""The rows of a user's table that add a generator or a resource to a case."""

from collections import Counter
from collections.abc import Hashable

import pandas as pd

from lpvkit.common.arrays import Ints
from lpvkit.common.schema import NUMBERS
from lpvkit.errors import CaseError, named
from lpvkit.files.cells import is_missing, is_total, label
from lpvkit.files.sheets import Sheet
from lpvkit.files.table_headings import Column, meaning
from lpvkit.files.table_rows import Labels, labels_in

NEW_GENERATOR_NEEDS = {"bus", "p_max_mw", "energy_cost"}
EXTRA_DEFAULTS = {"cost_steps": (), "name": None, "online": True}


def with_index_as_label(frame: pd.DataFrame, table: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """A DataFrame of generators, with its index named "generator" if that holds new labels.

    Otherwise its rows are found by their bus, and the index may be row numbers left by a filter.
    """
    headings = {meaning("generator", heading): heading for heading in frame.columns}
    in_index = {meaning("generator", name) for name in frame.index.names}
    if "generator" in headings or in_index != {None} or frame.index.nlevels > 1:
        return frame
    known = set(map(label, table.index))
    given = [label(name) for name in frame.index if not is_total(name)]
    new = [name for name in given if name not in known]
    if not new or frame.columns.has_duplicates:
        return frame
    is_text = frame.index.name is None and any(isinstance(name, str) for name in new)
    if not NEW_GENERATOR_NEEDS.issubset(headings):
        if is_text:
            notes.append(
                "The table's rows changed the generators at their buses. To add generators with "
                "the labels of its index, give bus, p_max_mw and energy_cost."
            )
        return frame

    at_bus = Counter(map(label, table["bus"]))
    rows_at_bus = Counter(map(label, frame[headings["bus"]]))
    found_by_bus = [at_bus[bus] == 1 and count == 1 for bus, count in rows_at_bus.items()]
    extends_all = known and known.issubset(given) and not all(found_by_bus)
    if is_text or extends_all:
        return frame.rename_axis("generator")
    if given == list(range(len(given))) or new != given:
        return frame
    if not any(found_by_bus):
        return frame.rename_axis("generator")
    notes.append(
        "The table's rows changed the generators at their buses. To add generators with the "
        "labels of its index, name that 'generator'."
    )
    return frame


def with_new_generators(
    table: pd.DataFrame,
    body: Sheet,
    columns: dict[str, Column],
    buses: Labels,
    as_typed: bool,
    notes: list[str],
) -> pd.DataFrame:
    """The generators with a row for each new label, if the table has all that one needs."""
    if "generator" not in columns or not NEW_GENERATOR_NEEDS.issubset(columns):
        return table
    given = labels_in(body, columns["generator"])
    known = set(map(label, table.index))
    bus_of = {}
    for index, name in enumerate(given):
        row = body.rows[index]
        if name in known or is_missing(name) or row[columns["bus"].position] == "":
            continue  # a known label, or one that will be refused as unknown
        known.add(name)
        cell = row[columns["generator"].position]
        bus_of[cell if as_typed else name] = _bus_of("generator", body, index, columns, buses)
    if not bus_of:
        return table

    # A mistyped label in a full row would look just like this.
    mentioned = set(given)
    others = table[[label(name) not in mentioned for name in table.index]]
    others = others[others["bus"].isin(list(bus_of.values()))]
    if len(others):
        added = [name for name, bus in bus_of.items() if bus in set(others["bus"])]
        notes.append(
            f"Added from {body.source}: {named('generator', added)}, beside "
            f"{named('generator', others.index)} at the same bus."
        )
    return _grown("generator", table, table["bus"].to_dict() | bus_of)


def _bus_of(
    kind: str, body: Sheet, index: int, columns: dict[str, Column], buses: Labels
) -> Hashable:
    """The case's label of the bus that a row names."""
    row = body.rows[index]
    bus = label(row[columns["bus"].position])
    if bus not in buses:
        name = label(row[columns[kind].position])
        raise CaseError(
            f"{body.where(index, columns['bus'].heading)}: {kind} {name!r} is at "
            f"the unknown bus {bus!r}. The case has {named('bus', buses.values())}."
        )
    return buses[bus]


def _grown(kind: str, table: pd.DataFrame, bus_of: Labels) -> pd.DataFrame:
    """A table with the labels and buses of `bus_of`. The rows beyond its own hold defaults."""
    labels = pd.Index(list(bus_of), name=kind, tupleize_cols=False)
    grown = pd.DataFrame({"bus": list(bus_of.values())}, labels)
    defaults = {name: rule.default or 0.0 for name, rule in NUMBERS[kind].items()} | EXTRA_DEFAULTS
    for column in table.columns.drop("bus"):
        added = [defaults[column]] * (len(labels) - len(table))
        grown[column] = pd.Series([*table[column], *added], labels, dtype=object).infer_objects()
    return grown


def with_new_resources(
    table: pd.DataFrame,
    body: Sheet,
    columns: dict[str, Column],
    resources: Labels,
    buses: Labels,
    as_typed: bool,
) -> tuple[pd.DataFrame, Ints]:
    """The resources with a row for each new name and with the rows' buses, and each row's place.

    With `as_typed`, a new name stays as it is. Otherwise "007" is the number 7, as in a heading.
    """
    _check_resource_names(body, columns, resources, buses)
    names = []
    bus_of = table["bus"].to_dict()
    for index, row in enumerate(body.rows):
        cell = row[columns["resource"].position]
        name = resources.get(label(cell), cell if as_typed else label(cell))
        names.append(name)
        if "bus" in columns:
            bus_of[name] = _bus_of("resource", body, index, columns, buses)

    grown = _grown("resource", table, bus_of)
    return grown, grown.index.get_indexer(pd.Index(names, tupleize_cols=False))


def _check_resource_names(
    body: Sheet, columns: dict[str, Column], resources: Labels, buses: Labels
) -> None:
    lacking = [column for column in ("bus", "load_mw") if column not in columns]
    row_of: dict[Hashable, int] = {}
    for index, name in enumerate(labels_in(body, columns["resource"])):
        where = body.where(index, columns["resource"].heading)
        if name == "":
            raise CaseError(f"{where}: the resource has no name; give it one.")
        if name in row_of:
            first = body.numbers[row_of[name]]
            raise CaseError(f"{where}: resource {name!r} is repeated from row {first}; keep one.")
        if name in buses:
            raise CaseError(
                f"{where}: {name!r} is also the label of a bus; "
                "give the resource a name of its own."
            )
        if lacking and name not in resources:
            raise CaseError(
                f"{where}: resource {name!r} is new, so the table needs {named('column', lacking)}."
            )
        row_of[name] = index
