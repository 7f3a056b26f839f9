import json
import re
from pathlib import Path

import numpy as np
import polib
import pytest

from drivetest.common import language, message
from drivetest.common.language import _, use_language
from drivetest.common.message import Message
from drivetest.survey.model import Survey
from drivetest.survey.services import contradictions
from tests.support.needs import ROOT

# What release 1.0 could store as a warning, in both languages. It is never changed.
RELEASED = json.loads((ROOT / "tests/stored_runs/sentences-1.json").read_text(encoding="utf-8"))


def in_chinese(found):
    with use_language("zh"):
        return str(found)


def stored_and_read(found):
    return Message.from_stored(**json.loads(json.dumps(found.stored())))


def test_a_stored_message_is_worded_in_the_readers_language():
    template = "{series}: {count:,} of {periods:,} periods: {reason}."
    values = {"series": Path("A"), "count": np.int64(1200), "periods": 3000}
    made = Message("flag.periods", template, **values, reason=lambda: _("sampled too slowly"))
    assert str(stored_and_read(made)) == "A: 1,200 of 3,000 periods: sampled too slowly."
    assert not re.search("[a-z]", in_chinese(stored_and_read(made)))


def test_a_sentence_is_translated_and_its_names_are_not():
    english = "No base map: There is no file Bridge. Correct basemap under [map]."
    chinese = "未使用底图：文件 Bridge 不存在。请更正 [map] 中的 basemap。"
    assert in_chinese(Message.from_sentence(english)) == chinese
    assert str(Message.from_sentence(chinese)) == english
    assert in_chinese(Message.from_sentence("Something {else} at all")) == "Something {else} at all"


def test_a_message_inside_a_message_is_translated_too():
    channel = {"frequency": "98.5 MHz", "service": "fm", "bandwidth": "100 kHz", "name": "Bridge"}
    (found,) = contradictions(Survey.model_validate({"channel": channel}))
    for again in (stored_and_read(found.message), Message.from_sentence(str(found.message))):
        assert in_chinese(again) == in_chinese(found.message)
        assert "bandwidth" not in in_chinese(again)


def test_a_reason_keeps_its_own_brackets_and_the_sentence_around_it():
    survey = {"channel": {"frequency": "98.5 MHz", "service": "fm"}, "antenna": {"height": "4 m"}}
    (mast,) = contradictions(Survey.model_validate(survey))
    assert str(Message.from_sentence(in_chinese(mast.message))) == str(mast.message)
    left_out = "b is left out: b/run.json is damaged. Restore it from a copy of the run."
    assert not re.search("left out|damaged", in_chinese(Message.from_sentence(left_out)))


@pytest.mark.parametrize("name", RELEASED)
def test_each_sentence_of_release_1_is_still_known(name):
    """If this fails after a rewording, keep the old entry in the catalogue, behind #~."""
    for template in RELEASED[name]:
        assert Message.from_sentence(re.sub(r"\{.*?\}", "7", template)).id == name


def test_rewording_reaches_old_runs(monkeypatch, request):
    entries = [
        polib.POEntry(
            msgctxt="late", msgid="{run} came late.", msgstr="{run} 迟到。", obsolete=True
        ),
        polib.POEntry(msgctxt="late", msgid="{run} was delayed.", msgstr="{run} 延误了。"),
    ]
    for cached in (message._known_wordings, message._templates_by_id, language.chinese_catalogue):
        cached.cache_clear()
        request.addfinalizer(cached.cache_clear)
    for module in (message, language):
        monkeypatch.setattr(module, "catalogue_entries", lambda: entries)
    stored = Message.from_stored("late", "{run} came late.", {"run": "a"})
    for old in (stored, Message.from_sentence("a came late."), Message.from_sentence("a 迟到。")):
        assert (str(old), in_chinese(old)) == ("a was delayed.", "a 延误了。")


def test_a_stored_template_reaches_nothing_but_its_values():
    found = Message.from_stored("later", "{a.__class__} {a:99999999} {b}", {"a": 1})
    assert str(found) == "? 1 ?"
