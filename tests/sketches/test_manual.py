import doctest
import re
from pathlib import Path

from burstwatch import sketches

MANUAL = (Path(__file__).parents[2] / "docs" / "library.md").read_text(encoding="utf-8")


def test_the_manuals_examples_are_true(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    examples = "\n".join(re.findall(r"```pycon\n(.*?)```", MANUAL, re.DOTALL))
    failed, attempted = doctest.DocTestRunner().run(doctest.DocTestParser().get_doctest(examples, {}, "manual", "", 0))
    assert attempted
    assert not failed


def test_the_manual_names_every_public_class():
    assert [name for name in sketches.__all__ if f"`{name}`" not in MANUAL] == []
