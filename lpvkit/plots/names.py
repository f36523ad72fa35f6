"""What to call a bus, resource, generator or line: its name if it has one, and else its label."""

import re
from collections import Counter
from collections.abc import Hashable

from lpvkit.case import Case

# Such a name says no more than a label, and often counts from 1 where the labels count from 0.
ONLY_A_NUMBER = re.compile(r"((bus|node|line|trafo|gen|generator)[\s_-]*)?[\d.]*", re.IGNORECASE)


def names(case: Case, kind: str) -> dict[Hashable, str]:
    """The names that say something, by label. A line without one is named after its ends.

    The buses include the resources.
    """
    table = case.tables[kind]
    found = {}
    given = table.get("name")
    if given is not None:
        for label, name in zip(table.labels, given, strict=True):
            words = " ".join(name.split()) if isinstance(name, str) else ""
            if not ONLY_A_NUMBER.fullmatch(words) and words != str(label):
                found[label] = words
    if kind == "bus":
        found |= names(case, "resource")
    if kind == "line":
        buses = names(case, "bus")
        for line, start, end in zip(table.labels, table["from_bus"], table["to_bus"], strict=True):
            if line not in found and start in buses and end in buses:
                found[line] = f"{cut(buses[start], 20)}–{cut(buses[end], 20)}"
    return found


def captions(case: Case, kind: str) -> dict[Hashable, str]:
    """A word for each element, by label. A name that several share is followed by the label.

    The buses are followed by the resources, as in `case.sources`.
    """
    labels = case.sources if kind == "bus" else case.tables[kind].labels
    known = names(case, kind)
    words = {label: known.get(label, str(label)) for label in labels}
    uses = Counter(words.values())
    for label, name in known.items():
        if uses[name] > 1:
            words[label] = f"{name} {label}"
    return words


def menu(case: Case, kind: str) -> list[tuple[str, Hashable]]:
    """The words and the label of each element, for a menu. The buses include the resources."""
    labels = case.sources if kind == "bus" else case.tables[kind].labels
    known = names(case, kind)
    return [
        (f"{known[label]} ({label})" if label in known else str(label), label) for label in labels
    ]


def called(case: Case, label: Hashable, longest: int = 30) -> str:
    """As in "bus 14", "Town (bus 50)" or "resource North"; not yet made `plain`."""
    kind = "resource" if label in case.tables["resource"].labels else "bus"
    name = names(case, kind).get(label)
    if name:
        return f"{cut(name, longest)} ({kind} {cut(label, longest)})"
    return f"{kind} {cut(label, longest)}"


def cut(label: object, longest: int) -> str:
    """A label on one line, without its middle if it is too long."""
    text = " ".join(str(label).split())
    if len(text) <= longest:
        return text
    half = longest // 2
    return f"{text[: half - 1]}…{text[-half:]}"
