import re
import runpy
from pathlib import Path

import pytest

PIPELINES = Path(__file__).parents[2] / "pipelines"


@pytest.mark.parametrize(
    ("study", "options", "least_tar"), [("grid", [], 55), ("records", ["--cuts", "1"], 50)]
)
def test_a_study_prints_its_figures_and_draws_its_plot(
    study, options, least_tar, data, tmp_path, monkeypatch, capsys
):
    script = PIPELINES / f"arteaga2016_{study}.py"
    arguments = ["--data", str(data), "--out", str(tmp_path), *options]
    monkeypatch.setattr("sys.argv", [script.name, *arguments])
    runpy.run_path(str(script), run_name="__main__")
    assert float(re.search(r"TAR ([\d.]+)%", capsys.readouterr().out)[1]) > least_tar
    assert (tmp_path / f"{script.stem}.png").read_bytes().startswith(b"\x89PNG")
