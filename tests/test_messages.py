import ast
import copy
import pickle
import re
import tomllib
from pathlib import Path
from string import Formatter

import pytest

import stmix_jax as stmix
from stmix_jax import messages
from stmix_jax.errors import warn
from stmix_jax.messages import Message

PACKAGE = Path(stmix.__file__).parent
CODE = re.compile(r"[a-z]+(-[a-z0-9]+)+")
# The position of the code among the arguments, and the facts that the function adds itself.
MAKERS = dict.fromkeys(["Message", "of", "warn", "note", "doubt"], (0, ()))
MAKERS |= {"error": (0, ("source",))}
MAKERS |= {"refuse": (2, ("place", "more")), "check_limit": (2, ("size", "limit"))}


@pytest.fixture
def example(monkeypatch):
    own = {
        "an-option": "Use [[tail={tail!r}]], [[drop_unmatched=True]], "
        "[[regions=]] or [[extend(fit)||more --draws]].",
        "some-areas": "{size:count area} ({ids:list 2}) in {period:number}. {advice}",
    }
    known = messages.templates() | own
    monkeypatch.setattr(messages, "templates", lambda: known)
    advice = Message("an-option", tail="burr")
    return Message("some-areas", size=3, ids=["[[a=1]]", "{b}", "c"], period=2020.0, advice=advice)


def test_words_are_made_from_the_code_and_the_facts(example):
    start = "3 areas ([[a=1]], {b} and 1 more) in 2020. Use "
    assert example == start + "tail='burr', drop_unmatched=True, regions= or extend(fit)."
    assert example.with_flags() == start + "--tail burr, --drop-unmatched, --regions or more --draws."


def test_errors_and_warnings_keep_the_code_and_the_facts(example):
    with pytest.warns(stmix.StmixWarning) as caught:
        warn(example.code, **example.facts)
    error = stmix.InputError.of(example.code, **example.facts)
    for each in (caught[0].message, error, pickle.loads(pickle.dumps(error)), copy.deepcopy(error)):
        assert (each.code, each.facts["size"], str(each)) == ("some-areas", 3, example)


def test_a_program_can_raise_the_error_with_words_of_its_own():
    error = stmix.InputError("No {x} ", "here.")
    assert (str(error), error.code) == ("No {x} here.", "text")


def source_nodes():
    for file in PACKAGE.rglob("*.py"):
        for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
            yield file.name, node


def facts_in(template):
    for _, field, spec, _ in Formatter().parse(template):
        if field:
            yield re.split(r"[.\[]", field)[0]
            yield from facts_in(spec)


def test_every_message_has_a_template_and_the_facts_that_it_needs():
    checked, faults = 0, []
    for file, node in source_nodes():
        maker = isinstance(node, ast.Call) and getattr(node.func, "attr", getattr(node.func, "id", ""))
        if maker in MAKERS:
            position, supplied = MAKERS[maker]
            if re.search(r"\b(table|self)\.(note|doubt)$", ast.unparse(node.func)):
                supplied = ("source",)
            code = getattr(node.args[position], "value", None) if len(node.args) > position else None
            if isinstance(code, str) and CODE.fullmatch(code):
                checked, given = checked + 1, {*supplied, *(each.arg for each in node.keywords)}
                template = messages.templates().get(code)
                if template is None or (None not in given and set(facts_in(template)) - given):
                    faults.append((file, code))
    assert checked and not faults


def test_every_template_is_used_and_stands_once():
    files = (PACKAGE / "messages").glob("*.toml")
    codes = [code for file in files for code in tomllib.loads(file.read_text(encoding="utf-8"))]
    assert len(codes) == len(set(codes))
    used = {node.value for _, node in source_nodes() if isinstance(node, ast.Constant)}
    assert set(filter(CODE.fullmatch, codes)) - used == set()
