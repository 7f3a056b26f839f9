from collections import Counter
from string import Formatter

from drivetest.common.language import _, catalogue_entries, language, use_language
from tests.support.messages import messages_in, source_files, stored_messages_in

ENTRIES = [entry for entry in catalogue_entries() if not entry.obsolete]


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


def test_each_stored_message_has_one_id_which_the_catalogue_knows():
    marked = {pair for file in source_files() for pair in stored_messages_in(file)}
    assert marked == {(entry.msgctxt, entry.msgid) for entry in ENTRIES if entry.msgctxt}
    assert len({name for name, _template in marked}) == len(marked)
