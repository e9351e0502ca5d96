"""The example distribution, whether or not it is installed, and classes from a script.

The example's own tests drive the installed command line.
"""

import subprocess
import sys
from pathlib import Path

import pytest

from nbpss_core.testing import check_plugin

SOURCE = Path(__file__).resolve().parents[2] / "plugins_example" / "src"

SCRIPT = """
import nbpss_core as nb

nb.register(Fourier)
rng = np.random.default_rng(0)
day = rng.integers(0, 700, 300)
data = {"day": day, "y": rng.gumbel(2 * np.sin(2 * np.pi * day / 365))}
model = nb.Model("y", Gumbel(), {"mu": "fourier(day, period=365)"})
here, there = (model.fit(data, chains=2, draws=40, warmup=40, jobs=jobs) for jobs in (1, 2))
there.save("fit.nc")
print(here.predict().equals(nb.load("fit.nc").predict()), there.inclusion().probability[0] > 0.9)
"""


@pytest.mark.parametrize("name", ["gumbel", "fourier"])
def test_the_example_plugins_pass_the_kit(name, install, monkeypatch):
    monkeypatch.syspath_prepend(SOURCE)
    install("nbpss-example")
    (report,) = check_plugin(name)
    assert report.passed, str(report)


def test_classes_from_a_script_run_in_parallel_chains(tmp_path):
    classes = [(SOURCE / "nbpss_example" / f"{n}.py").read_text() for n in ("gumbel", "fourier")]
    script = "\n".join([*classes, SCRIPT]).replace("fourier", "season").replace('"gumbel"', '"own"')
    (tmp_path / "script.py").write_text(script)
    done = subprocess.run(
        [sys.executable, "script.py"], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.stdout.split() == ["True", "True"], done.stderr
