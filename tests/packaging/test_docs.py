"""The Python in the README and the manual runs, and so does the README's example."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
FENCE = re.compile(r"( *)(`{3,})\s*(\w*)")


def python_of(page):
    """The page's Python blocks as one script, in which each line keeps its number."""
    lines, opening = [], None
    for line in page.splitlines():
        fence = FENCE.match(line)
        if opening is None:
            opening, line = fence, ""
        elif fence and len(fence[2]) >= len(opening[2]) and not fence[3]:
            opening, line = None, ""
        else:
            line = line.removeprefix(opening[1]) if opening[3] in ("python", "py") else ""
        lines.append(line)
    assert opening is None, "a block is never closed"
    return "\n".join(lines) + "\n"


def run_script(*arguments, folder):
    done = subprocess.run(
        [sys.executable, *arguments],
        cwd=folder,
        env={**os.environ, "MPLBACKEND": "Agg"},
        capture_output=True,
        text=True,
        timeout=900,
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


PAGES = [*ROOT.glob("README.md"), *sorted(ROOT.glob("docs/**/*.md"))]
SCRIPTS = {page.name: python_of(page.read_text(encoding="utf-8")) for page in PAGES}


def test_only_python_blocks_are_taken():
    page = "text\n```python\na = 1\n```\n```sh\nls\n```\n- item\n  ```python\n  b = a\n  ```\n"
    lines = python_of(page).splitlines()
    assert {number: line for number, line in enumerate(lines, 1) if line} == {
        3: "a = 1",
        10: "b = a",
    }


@pytest.mark.parametrize("name", [name for name, script in SCRIPTS.items() if script.strip()])
def test_a_page_runs(name, tmp_path):
    script = tmp_path / f"{name}.py"
    script.write_text(SCRIPTS[name], encoding="utf-8")
    (tmp_path / "empty").mkdir()
    run_script(script, folder=tmp_path / "empty")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files(page):
    prose = re.sub(r"```.*?```|`[^`\n]*`", "", page.read_text(encoding="utf-8"), flags=re.DOTALL)
    targets = re.findall(r"\]\((?!\w+:)([^)#\s]+)", prose)
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_example_finds_what_matters_for_wages(tmp_path):
    printed = run_script(ROOT / "examples/wages.py", "--draws", "300", folder=tmp_path)
    level = printed.split("Which effects matter")[1]
    assert re.search(r"education .* matters", level)
    assert re.search(r"\bage .* matters", level)
    assert re.search(r"sector .* negligible", level)
    assert re.search(r"Advanced Degree .* ratio in mean of wage +1\.[56]", printed)
    assert (tmp_path / "out/wages.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.slow
def test_the_centiles_of_the_example_hold_their_share_of_children(tmp_path):
    printed = run_script(ROOT / "examples/centiles.py", "--draws", "200", folder=tmp_path)
    found = [float(share) for share in re.findall(r"([\d.]+)% of the children", printed)]
    assert found == pytest.approx([3, 15, 50, 85, 97], abs=3)
    assert (tmp_path / "out/gag.png").read_bytes().startswith(b"\x89PNG")
