import ast
import pickle
import warnings
from pathlib import Path

import stmix_jax
from stmix_jax.cli.arguments import build_parser
from stmix_jax.cli.console import reworded
from stmix_jax.errors import InputError, Message, Option, warn

REMEDY = Message("Pass ", Option("drop_unmatched", True), " or ", Option("model", "standard"), ".")


def test_an_error_has_both_wordings_and_its_options():
    error = pickle.loads(pickle.dumps(InputError("No covariates. ", REMEDY)))
    assert str(error) == "No covariates. Pass drop_unmatched=True or model='standard'."
    assert reworded(error) == "No covariates. Pass --drop-unmatched or --model standard."
    assert error.message.options == {"drop_unmatched": True, "model": "standard"}


def test_a_warning_keeps_its_options():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        warn(REMEDY)
    assert reworded(caught[0].message) == "Pass --drop-unmatched or --model standard."


def test_text_from_the_users_files_is_never_reworded():
    assert reworded(InputError("No column 'sampling_fraction'.")) == "No column 'sampling_fraction'."


def test_every_option_in_a_message_is_a_flag():
    commands = build_parser()._subparsers._group_actions[0].choices.values()
    flags = {action.dest for command in commands for action in command._actions}
    files = Path(stmix_jax.__file__).parent.rglob("*.py")
    nodes = [node for path in files for node in ast.walk(ast.parse(path.read_text("utf-8")))]
    calls = [node for node in nodes if isinstance(node, ast.Call) and ast.unparse(node.func) == "Option"]
    # One with a wording of its own for the command line needs no flag.
    calls = [call for call in calls if all(keyword.arg != "command" for keyword in call.keywords)]
    named = {call.args[0].value for call in calls if isinstance(call.args[0], ast.Constant)}
    assert len(named) > 10
    assert named <= flags
