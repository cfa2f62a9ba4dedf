"""Telling the formats apart, and the codes of what the readers say. All figures are invented."""

import pickle

import pandas as pd
import pytest

from stmix_jax import IncomeData, InputError, StmixWarning, read_counts
from stmix_jax.io import formats
from tests.data.samples import write

PLAIN = "area,period,under 100,100 or more\na,2020,3,4\nb,2020,5,6\n"
CODED = "GEO_ID,B19001_002E,B19001_003E\n0500000US01001,3,4\n"


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        (PLAIN, {}, "table"),
        (CODED, {}, "census"),
        (CODED, {"classes": {"B19001_002E": (0, 100), "B19001_003E": (100, None)}}, "table"),
        ("area,under 100,100 or more,B19013_001E\na,3,4,90\n", {}, "table"),
        ("表章項目,地域 コード,value\n世帯数,01202,5\n", {}, "estat"),
        ("", {}, "table"),
    ],
)
def test_a_format_is_told_from_the_table(tmp_path, text, options, expected):
    assert formats.detect([write(tmp_path, text)], options).name == expected


def test_a_new_format_is_one_record(tmp_path, monkeypatch):
    def read(sources, period):
        return read_counts(pd.read_csv(sources[0]).rename(columns={"kreis": "area"}), period=period)

    own = formats.Format("own", lambda table, _: "kreis" in table.keys, read, {})
    monkeypatch.setattr(formats, "FORMATS", [own, *formats.FORMATS])
    counts, name = formats.read_any([write(tmp_path, PLAIN.replace("area", "kreis"))], None, None)
    assert (name, counts["count"].tolist()) == ("own", [3, 4, 5, 6])


def test_an_error_about_a_cell_has_the_code_of_its_fault(tmp_path):
    with pytest.raises(InputError) as refusal:
        read_counts(write(tmp_path, PLAIN.replace("5,6", "5,-6")))
    assert refusal.value.code == "cell-negative-count"
    assert refusal.value.facts["place"].facts["column"] == "100 or more"


def test_notes_keep_their_codes_and_facts_through_pickling(tmp_path):
    with pytest.warns(StmixWarning):
        data = IncomeData(write(tmp_path, PLAIN.replace("5,6", "5,N")))
    (note,) = pickle.loads(pickle.dumps(data)).notes
    assert (note.code, note.is_doubt, list(note.facts["about"]["area"])) == ("figures-withheld", True, ["b"])
