import re
import subprocess
import sys

import psutil

from burstwatch.server.demo import story


def test_the_demo_tells_its_story_and_leaves_nothing_behind(tmp_path, monkeypatch):
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    monkeypatch.setenv("BURSTWATCH_DATABASE", f"sqlite:///{tmp_path}/real.db")
    words = [sys.executable, "-m", "burstwatch.server", "demo", "--listen", "127.0.0.1:0"]
    done = subprocess.run(words, stdin=subprocess.DEVNULL, capture_output=True, text=True, timeout=280)
    assert (done.returncode, done.stderr) == (0, "")
    assert re.search(r"Dashboard: http://127\.0\.0\.1:\d+", done.stdout)
    assert sorted(re.findall(r"(?m)^ +\S+ +INCIDENT +(\w+): (\w+ flood)", done.stdout)) == [
        ("clinic", "SYN flood"),
        ("hotel", "UDP flood"),
        ("library", "UDP flood"),
    ]
    assert re.findall(r"FLEET +Fleet-wide SYN flood on ([\d.]+)", done.stdout) == [story.VICTIM]
    assert f"share the source {story.ATTACKER}" in done.stdout
    assert re.findall(r"SILENT +(\w+)", done.stdout) == ["hotel"]
    assert "\033" not in done.stdout
    assert list(tmp_path.iterdir()) == []
    assert not [
        each for each in psutil.process_iter(["cmdline"]) if str(tmp_path) in " ".join(each.info["cmdline"] or ())
    ]
