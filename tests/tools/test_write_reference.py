"""docs/reference.md is current, and the docstrings behind it agree with the code."""

import dataclasses
import inspect

import pytest

import seqdesign as sd
from tools.write_reference import CHAPTERS, PAGE, items, reference, split_docstring

ENTRIES = [entry for entries in CHAPTERS.values() for entry in entries]
FUNCTIONS = list(filter(inspect.isfunction, ENTRIES))


def names_in(documented, section):
    _, sections = split_docstring(documented)
    listed = items(sections.get(section, ""))
    return [name.lstrip("*") for names in listed for name in names.split(", ")]


def test_the_page_is_current():
    assert PAGE.read_text(encoding="utf-8") == reference(), "Run python -m tools.write_reference."


def test_every_public_name_has_an_entry():
    assert set(sd.__all__) - {entry.__name__ for entry in ENTRIES} == {"__version__"}


@pytest.mark.parametrize("function", FUNCTIONS, ids=lambda function: function.__name__)
def test_a_function_describes_each_argument_and_its_result(function):
    signature = inspect.signature(function)
    assert names_in(function, "Args") == list(signature.parameters)
    result = signature.return_annotation
    assert f"`{result.__name__}`" in split_docstring(function)[1]["Returns"]
    assert result in ENTRIES or not result.__module__.startswith("seqdesign")


@pytest.mark.parametrize(
    "result", list(filter(dataclasses.is_dataclass, ENTRIES)), ids=lambda result: result.__name__
)
def test_the_attributes_that_a_class_describes_exist(result):
    described = {*names_in(result, "Attributes"), *names_in(result, "Internal attributes")}
    assert described
    assert described <= {field.name for field in dataclasses.fields(result)}
