"""Whatever a program could use in the release is still there. Additions are free."""

import json

import pytest

from tests import released

RELEASE = json.loads((released.TESTS / "released.json").read_text(encoding="utf-8"))
NEW_DEFAULTS = ("tail", "formula")


def lost(before, now):
    """For each entry, the names that are gone."""
    gone = {key: [name for name in names if name not in now.get(key, ())] for key, names in before.items()}
    return {key: names for key, names in gone.items() if names}


def breaks(before, now):
    """How a call that suited the arguments `before` could fail or mean something else `now`."""
    found, current = [], {name: (place, kind, default) for place, (name, kind, default) in enumerate(now)}
    for place, (name, kind, default) in enumerate(before):
        new_place, new_kind, new_default = current.pop(name, (None, None, None))
        if new_kind != kind or (kind.startswith("POSITIONAL") and new_place != place):
            found.append(f"{name} is gone or has moved")
        elif default not in (None, new_default) and (new_default is None or name not in NEW_DEFAULTS):
            found.append(f"{name} has another default")
    required = [name for name, (_, kind, default) in current.items() if default is None and "VAR" not in kind]
    return found + [f"{name} is new and required" for name in required]


def test_names_stay():
    assert set(RELEASE["names"]) - set(released.public_objects()) == set()


def test_arguments_stay():
    now = released.signatures()
    found = {name: breaks(before, now.get(name, [])) for name, before in RELEASE["signatures"].items()}
    assert {name: faults for name, faults in found.items() if faults} == {}


def test_each_kind_of_break_is_seen():
    a, b = ["a", "POSITIONAL_OR_KEYWORD", None], ["b", "POSITIONAL_OR_KEYWORD", "1"]
    assert not breaks([a, b], [a, b, ["c", "KEYWORD_ONLY", "0"]])
    for now in ([a], [b, a], [a, ["b", "KEYWORD_ONLY", "1"]], [a, [*b[:2], "2"]], [a, b, ["c", *a[1:]]]):
        assert breaks([a, b], now)


def test_flags_and_their_choices_stay():
    now = released.command_line()
    assert set(RELEASE["command_line"]) - set(now) == set()
    for flag, before in RELEASE["command_line"].items():
        choices, nargs, required = now[flag].values()
        assert choices is None or (before["choices"] and set(before["choices"]) <= set(choices)), flag
        assert nargs == before["nargs"] or (before["nargs"], nargs) in [(None, "+"), (None, "?")], flag
        assert required <= before["required"], flag
    commands = {flag.split()[0] for flag in RELEASE["command_line"]}
    added = [flag for flag in now if flag.split()[0] in commands and flag not in RELEASE["command_line"]]
    assert [flag for flag in added if now[flag]["required"]] == []


def test_columns_and_attributes_stay(tmp_path):
    assert lost(RELEASE["contents"], released.contents(tmp_path)) == {}


def test_the_default_model_keeps_its_variables(small_fit):
    assert lost(RELEASE["variables"]["standard"], released.variables(small_fit)) == {}


@pytest.mark.parametrize(
    "variant",
    [
        name if name == "extended" else pytest.param(name, marks=pytest.mark.slow)
        for name in released.VARIANTS
        if name != "standard"
    ],
)
def test_other_models_keep_their_variables(variant):
    fit = released.short_fit(**released.VARIANTS[variant])
    assert lost(RELEASE["variables"][variant], released.variables(fit)) == {}
