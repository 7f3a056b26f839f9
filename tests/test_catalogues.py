from collections import Counter
from string import Formatter

import polib

from drivetest.common.language import CATALOGUES, _, language, use_language
from tests.support.messages import messages_in, source_files

ENTRIES = [entry for file in sorted(CATALOGUES.glob("*.po")) for entry in polib.pofile(str(file))]


def fields(text):
    return {tuple(field[1:]) for field in Formatter().parse(text) if field[1]}


def test_each_message_has_one_translation_and_each_translation_a_message():
    marked = {message for file in source_files() for message in messages_in(file)}
    translated = Counter(entry.msgid for entry in ENTRIES if entry.msgstr)
    assert sorted(marked - set(translated)) == []
    assert sorted(set(translated) - marked) == []
    assert [message for message, count in translated.items() if count > 1] == []


def test_a_translation_keeps_the_fields_of_its_message():
    assert [entry.msgid for entry in ENTRIES if fields(entry.msgid) != fields(entry.msgstr)] == []


def test_the_language_follows_the_locale_unless_it_is_chosen(monkeypatch):
    monkeypatch.delenv("DRIVETEST_LANG")
    monkeypatch.setenv("LC_ALL", "zh_CN.UTF-8")
    assert _("Error: {message}", message="{x}") == "错误：{x}"
    with use_language("en"):
        assert language() == "en"
