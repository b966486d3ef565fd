"""Parameters mean what was typed, whatever type papermill has guessed."""

from pathlib import Path

import pytest
from pydantic import PositiveInt, validate_call

from qpmf.study.parameters import Example, Some, as_path, as_schedule, named


@validate_call
def converted(sizes: Some[PositiveInt] = (), examples: Some[Example] = ()):
    return [*sizes, *examples]


@pytest.mark.parametrize(
    "given", ["10,20", "[10, 20]", " 10 , '20' ", (10, "20"), range(10, 30, 10)], ids=repr
)
def test_a_list_may_be_text(given):
    assert converted(sizes=given) == [10, 20]


def test_one_value_is_a_list_and_a_number_may_name_an_example():
    assert converted(sizes=30, examples=4.1) == [30, "4.1"]


@pytest.mark.parametrize("given", ["ten", 0, 1.5, "", None], ids=repr)
def test_the_error_for_an_invalid_parameter_names_it(given):
    with pytest.raises(ValueError, match="sizes"):
        converted(sizes=given)


@pytest.mark.parametrize(("name", "value"), [("r0", -1), ("reduction", 1), ("centring", "x")])
def test_the_error_for_an_invalid_schedule_names_the_parameter(name, value):
    with pytest.raises(ValueError, match=name):
        as_schedule(**{"r0": 0, "reduction": "1e-1", "centring": "inf"} | {name: value})


def test_rules_may_be_text_and_are_listed_once():
    assert list(named("MF, LS, paper")) == ["paper", "textbook"]
    with pytest.raises(ValueError, match="must not be empty"):
        named("")


def test_a_tilde_is_the_home_folder(tmp_path, monkeypatch):
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(tmp_path))
    assert Path(as_path("~/paper")) == tmp_path / "paper"


def test_a_folder_that_was_read_as_a_float_is_refused():
    with pytest.raises(ValueError, match="papermill's -r"):
        as_path(2024.10)
