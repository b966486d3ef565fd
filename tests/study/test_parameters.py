"""The values that papermill passes to a notebook are converted and validated."""

import pytest

from qpmf.study import parameters as check
from qpmf.study.notebooks import FOLDER, NotebookError, execute


def test_parameters_are_coerced_from_what_papermill_sends():
    assert check.choice("example", 4.1, ["4.1", "4.2"]) == "4.1"
    assert check.positive("rtol", "1e-8") == 1e-8
    assert [check.each(check.integer, "sizes", given) for given in ("[1, 2]", "1,2", (1.0, "2"))] == [
        [1, 2]
    ] * 3
    assert check.each(check.rule, "rules", "['paper', sharp]") == ["paper", "sharp"]
    assert check.each(check.path, "folders", "my problems") == ["my problems"]


@pytest.mark.parametrize("value", [0, 2.5, "ten", True, None, "nan", []])
def test_the_error_for_an_invalid_parameter_names_it(value):
    with pytest.raises(ValueError, match="sizes must"):
        check.each(check.integer, "sizes", value)


def test_a_misspelt_parameter_stops_the_notebook():
    with pytest.raises(NotebookError, match=r"04_tables.ipynb, cell In \[3\].*size is not a parameter"):
        execute(FOLDER / "04_tables.ipynb", {"size": 10})


def test_papermills_output_can_be_edited_and_run_again():
    declared, checks = "size: int = 3\nout: str = ''", "check.begin()"
    history = ["", declared, "# Parameters\nsise = 4", checks]
    with pytest.raises(check.ParameterError, match=r"sise is not a parameter.*has size, out$"):
        check.spelling(history)
    history += ["# Parameters\nsize = 4", checks]
    check.spelling(history)
    history += ["area = size * size", "# Parameters\nsize = 5", checks]
    check.spelling(history)
    with pytest.raises(check.ParameterError, match="sise"):
        check.spelling([*history, "# Parameters\nsise = 6", checks])
