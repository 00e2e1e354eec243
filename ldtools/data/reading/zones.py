"""Time zones as logs write them: by an offset, or by a name such as CEST."""

NAME = "[A-Z][A-Z][A-Z]?[A-Z]?T|MSK|MES?Z"  # without braces, as it becomes part of a format string
_HOURS_AHEAD = {
    -10: "HST",
    -9: "AKST",
    -8: "PST AKDT",
    -7: "MST PDT",
    -6: "CST MDT",
    -5: "EST CDT",
    -4: "EDT AST",
    -3: "ADT BRT",
    0: "GMT WET",
    1: "CET MET MEZ WEST BST WAT",
    2: "CEST MEST MESZ EET SAST CAT",
    3: "EEST MSK EAT",
    8: "HKT SGT AWST",
    9: "JST KST",
    9.5: "ACST",
    10: "AEST",
    10.5: "ACDT",
    11: "AEDT",
    12: "NZST",
    13: "NZDT",
}
_OFFSETS = {name: round(3600 * hours) for hours, names in _HOURS_AHEAD.items() for name in names.split()}
# China and Arabia use these names too, but have no summer time.
_CLEAR_ONLY_BESIDE = {"CST": "CDT", "AST": "ADT"}


def seconds_ahead(zone: str) -> int:
    """Of UTC. An unknown name gets 0, which cancels in the gaps if all times have that name."""
    if not zone.startswith(("+", "-")):
        return _OFFSETS.get(zone, 0)
    digits = zone[1:].replace(":", "").ljust(4, "0")
    return (3600 * int(digits[:2]) + 60 * int(digits[2:])) * (-1 if zone[0] == "-" else 1)


def unclear_name(zones: set[str]) -> str | None:
    """One whose distance from the other zones of a column cannot be told."""
    for zone in sorted(zones):
        is_clear = zone.startswith(("+", "-")) or (zone in _OFFSETS and zone not in _CLEAR_ONLY_BESIDE)
        if not is_clear and zones - {zone, _CLEAR_ONLY_BESIDE.get(zone)}:
            return zone
    return None
