"""Errors and warnings carry their options, and Python, the shell and stored texts each word them."""

import pickle

import pytest

from xiono import XionoError, XionoWarning
from xiono._core.advice import Advice, Option, in_shell
from xiono._core.errors import cause_of, noted_warnings, parts_of, reason_of, warn
from xiono.io._downloads.retries import ServiceError, all_failed
from xiono.io._files.finding import errors_naming

PARTS = ("An arc is bad.", "Mask it", Advice(", or pass {}", "keep_arcs", ["A:G21", "G05"]), ".")
IN_PYTHON = "An arc is bad. Mask it, or pass keep_arcs=['A:G21', 'G05']."
IN_SHELL = "An arc is bad. Mask it, or pass --keep-arcs A:G21 G05."
STORED = "An arc is bad. Mask it."


@pytest.mark.parametrize("kind", [XionoError, XionoWarning, ServiceError])
def test_a_pickled_message_keeps_its_text_and_its_options(kind):
    plain, advising = (pickle.loads(pickle.dumps(kind(*parts))) for parts in (["{text}"], PARTS))
    assert (type(plain), plain.args) == (kind, ("{text}",))
    assert str(advising) == IN_PYTHON
    assert in_shell(parts_of(advising), {"keep_arcs"}) == IN_SHELL
    assert in_shell(parts_of(advising), {"output"}) == STORED


@pytest.mark.parametrize(
    ("part", "expected"),
    [
        (Advice("Pass {}.", "location", "bow shock"), "Pass --location 'bow shock'."),
        (Advice("Pass {}.", "refresh", True), "Pass --refresh."),
        (Advice("Give a later stop.", "hours", shell="Raise {}."), "Raise --hours."),
        (Advice("Use ds.sel."), ""),
        (Option("hours", 20.0), "--hours 20"),
        (Option("hours", 0), "--hours 0"),
        (Option("cell_size", 50.5), "cell size 50.5"),
    ],
)
def test_the_shell_words_a_part_as_it_is_typed(part, expected):
    assert in_shell([part], {"location", "refresh", "hours"}) == expected


def test_stored_texts_hold_no_advice():
    with noted_warnings() as notes:
        warn(*PARTS)
    assert notes == [reason_of(XionoError(*PARTS))] == [STORED]


def test_a_warning_reaches_its_reader_with_its_options():
    with pytest.warns(XionoWarning) as caught:
        warn(*PARTS)
    assert in_shell(parts_of(caught[0].message), {"keep_arcs"}) == IN_SHELL


def test_a_cause_may_hold_a_full_stop():
    assert cause_of(XionoError("St. John's file is empty.", "Copy it again.")) == "St. John's file is empty"


def test_an_error_that_is_passed_on_keeps_its_options(tmp_path):
    with pytest.raises(ServiceError) as caught, errors_naming(tmp_path, "the reply"):
        raise ServiceError(f"{tmp_path} is odd.", *PARTS, status=404)
    assert caught.value.status == 404
    both = all_failed([ServiceError("No answer."), caught.value])
    assert in_shell(parts_of(both), {"keep_arcs"}) == f"No answer. Then: the reply is odd. {IN_SHELL}"
