"""What import-linter cannot see: each event's name stays in its family, and both packages know the same families."""

import ast
import re

from estimators import schemes
from ldtools import models
from tests.support import ROOT

EXPORTS = ROOT / "ldtools" / "models" / "__init__.py"


def test_only_a_family_names_its_events():
    homes = [ROOT / "ldtools" / "models", ROOT / "estimators" / "schemes"]
    # Tail and Wait are also plain words, which may open a sentence.
    names = {event.__name__ for family in models.FAMILIES for event in family.events} - {"Tail", "Wait"}
    pattern = re.compile(rf"\b({'|'.join(names)})\b")
    sources = [path for package in ("ldtools", "estimators") for path in (ROOT / package).rglob("*.py")]
    outside = [path for path in sources if not set(path.parent.parents) & set(homes) and path != EXPORTS]
    assert len(outside) > 50
    assert not [path for path in outside if pattern.search(path.read_text(encoding="utf-8"))]


def test_every_family_has_schemes_and_tests():
    assert [family.events for family in models.FAMILIES] == [family.events for family in schemes.FAMILIES]
    for family in models.FAMILIES:
        folder = family.events[0].__module__.split(".")[2]
        for side in ("models", "schemes"):
            assert list((ROOT / "tests" / side / folder).glob("test_*.py"))


def imported(path):
    """The full name of everything that a file imports."""
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def test_nothing_reaches_a_family_through_the_exports():
    exported = {f"ldtools.models.{name}" for name in models.__all__}
    inside = [path for package in ("ldtools", "estimators") for path in (ROOT / package).rglob("*.py")]
    assert [path for path in inside if exported.intersection(imported(path))] == [ROOT / "ldtools" / "__init__.py"]
