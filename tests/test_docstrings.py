"""The docstrings of the public names are complete, and their examples run.

An example runs in an empty folder, with all of `biharm_mpi.__all__` and `np` in its namespace. A warning is an error.
"""

import doctest
import functools
import inspect
import re
import warnings

import numpy as np
import pytest

import biharm_mpi

PUBLIC = {name: getattr(biharm_mpi, name) for name in biharm_mpi.__all__}
# Programs get these from the package and never construct them, so their constructors need no description.
NOT_CONSTRUCTED = ("Report", "Solution")


def is_ours(item):
    return getattr(item, "__module__", "").startswith("biharm_mpi")


def public_members(owner):
    """Return the functions behind the public methods and properties of a class, by their dotted names.

    A member that is inherited from another public class is left to that class.
    """
    members = {}
    for base in reversed(owner.__mro__):
        if not is_ours(base) or (base is not owner and base in PUBLIC.values()):
            continue
        for key, member in vars(base).items():
            if isinstance(member, property):
                member = member.fget
            elif isinstance(member, functools.cached_property):
                member = member.func
            elif isinstance(member, classmethod | staticmethod):
                member = member.__func__
            if inspect.isfunction(member) and not key.startswith("_"):
                members[f"{owner.__name__}.{key}"] = member
    return members


def everything_public():
    found = dict(PUBLIC)
    for item in PUBLIC.values():
        if inspect.isclass(item):
            found |= public_members(item)
    return found


def docstring_of(item):
    """Return the item's own docstring, and never one that it inherits."""
    return inspect.cleandoc(item.__doc__ or "")


def parameters_of(name):
    """Return the parameters that a caller can give. A class with a built-in constructor has none of its own."""
    item = EVERYTHING[name]
    if name in NOT_CONSTRUCTED or (inspect.isclass(item) and not inspect.isfunction(item.__init__)):
        return []
    return [parameter for parameter in inspect.signature(item).parameters.values() if parameter.name != "self"]


def described_parameters(docstring):
    """Return the names that head the entries of the sections Parameters, Other Parameters and Attributes."""
    names = set()
    _, *sections = re.split(r"^(\w[\w ]*)\n-{3,}\n", docstring, flags=re.MULTILINE)
    for title, body in zip(sections[::2], sections[1::2], strict=True):
        if title in ("Parameters", "Other Parameters", "Attributes"):
            for heading in re.findall(r"^[^\s:][^:\n]*", body, flags=re.MULTILINE):
                names.update(word.strip(" *") for word in heading.split(","))
    return names


EVERYTHING = everything_public()
WITH_EXAMPLES = [name for name, item in EVERYTHING.items() if ">>>" in docstring_of(item)]


@pytest.mark.parametrize("name", WITH_EXAMPLES)
def test_the_examples_run(name, here):
    namespace = PUBLIC | {"np": np}
    examples = doctest.DocTestParser().get_doctest(docstring_of(EVERYTHING[name]), namespace, name, None, None)
    failures = []
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        # NumPy silences this one itself. An extension that was built for another release of NumPy gives it on import.
        warnings.filterwarnings("ignore", r"numpy\.\w+ size changed")
        outcome = doctest.DocTestRunner(verbose=False).run(examples, out=failures.append)
    assert outcome.attempted
    assert not outcome.failed, "".join(failures)


@pytest.mark.parametrize("name", PUBLIC)
def test_a_public_name_has_an_example(name):
    assert name in WITH_EXAMPLES


@pytest.mark.parametrize("name", PUBLIC)
def test_a_public_name_says_whether_it_is_collective(name):
    item = PUBLIC[name]
    words = " ".join(docstring_of(item).lower().split())
    if inspect.isclass(item) and issubclass(item, Exception):
        assert "all ranks" in words
    else:
        assert "collective" in words


@pytest.mark.parametrize("name", PUBLIC)
def test_a_public_name_describes_each_parameter(name):
    names = {parameter.name for parameter in parameters_of(name)}
    assert names <= described_parameters(docstring_of(PUBLIC[name]))


def test_nothing_public_hides_its_keywords():
    hiding = []
    for name in EVERYTHING:
        if any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters_of(name)):
            hiding.append(name)
    assert not hiding
