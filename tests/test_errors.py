import pickle
import re

import pytest

from stmix_jax import messages
from stmix_jax.cli.arguments import build_parser
from stmix_jax.cli.console import reworded
from stmix_jax.errors import ConvergenceWarning, InputError, warn


def test_an_error_has_both_wordings():
    error = pickle.loads(pickle.dumps(InputError.of("beyond-polya-gamma", extras=["level=True"])))
    assert str(error).endswith("with level=True. Use sampler='collapsed'.")
    assert reworded(error).endswith("with level=True. Use --sampler collapsed.")


@pytest.mark.parametrize("message", ["try-extended-model", messages.Message("try-extended-model")])
def test_a_warning_has_both_wordings(message):
    with pytest.warns(ConvergenceWarning, match="Fit model='extended'") as caught:
        warn(message, ConvergenceWarning)
    assert reworded(caught[0].message).startswith("Fit --model extended,")
    assert caught[0].filename == __file__


def test_a_programs_own_words_are_never_reworded():
    words = "No column [[sampling_fraction]] in {table}."
    error = pickle.loads(pickle.dumps(InputError(words)))
    assert (str(error), reworded(error), error.code) == (words, words, "text")


def unknown_options(template):
    """Those in double brackets with a flag that no command has, or with a value that it refuses."""
    commands = build_parser()._subparsers._group_actions[0].choices.values()
    choices = {
        flag: each.choices for command in commands for flag, each in command._option_string_actions.items()
    }
    for option in re.findall(r"\[\[(.*?)\]\]", template):
        for flag, value in re.findall(r"(--[a-z-]+) ?(\w*)", messages._option(option, as_flag=True)):
            if flag not in choices or (value and choices[flag] and value not in choices[flag]):
                yield option


def test_every_option_in_a_template_is_a_flag():
    assert list(unknown_options(" ".join(messages.templates().values()))) == []


def test_a_wrong_option_would_be_found():
    wrong = ["area_draws=8", "model='large'", "stmix.extend(fit)||more --sweeps"]
    template = " ".join(f"[[{option}]]" for option in [*wrong, "model='extended'", "tail={tail!r}"])
    assert list(unknown_options(template)) == wrong
