import shutil
from pathlib import Path

import numpy as np
import pytest
from qtpy.QtGui import QImage

from gui.views.review.importing import ImportDialog
from rig import load_run


@pytest.mark.long
def test_import_replay_zoom_and_picture(user, recorded):
    run, view = load_run(recorded / "leak"), user.go("Review")
    np.savetxt(
        "log.csv", np.c_[run.t, run.flows, run.levels], delimiter=",", header="t,u1,u2,h1,h2,middle", comments=""
    )
    user.press("Import a log")
    user.pick(Path("log.csv").absolute())
    dialog = view.findChild(ImportDialog)
    user.press("Import", dialog)
    user.wait(lambda: "h3" in dialog.problem.text())
    dialog.columns["h3"].setText("middle")
    dialog.tank.setCurrentIndex(3)
    dialog.onset.setText("5.00,0")
    user.wait(lambda: "not a number" in dialog.problem.text())
    dialog.onset.setText("500,0")
    user.press("Import", dialog)
    user.wait(lambda: view.result)
    user.choose(view.picker.menu(), "leak")
    user.wait(lambda: view.result.scores)
    assert view.result.scores[0].tank == 3
    user.type(view.cursor_s, "750")
    assert ["Tank 3 reads", f"{run.levels[150, 2]:.2f} cm"] in view.values.content.rows
    user.press("Zoom in")
    assert np.mean(view.plots.span_s) == pytest.approx(750)
    user.press("Save picture")
    user.pick(Path("plots").absolute())
    user.told("Saved")
    assert QImage("plots.png").width() == 1890  # 16 cm at 300 dpi, whatever the window's size


def test_runs_are_listed_searched_and_overlaid(user, recorded):
    for name in ("leak", "steady"):
        shutil.copytree(recorded / name, user.session.station.folder / "runs" / name)
    view = user.go("Review")
    table = view.runs.table
    user.wait(lambda: len(table.content.rows) == 3)
    user.type(view.runs.search, "sum(a1) emulator")
    (row,) = table.content.rows
    assert (row[:2], row[3]) == (["leak", "Emulator"], "16.7 minutes")
    assert int(row[4]) == len({e.data["alarm"] for e in load_run(recorded / "leak").events if e.kind == "alarm"}) > 0
    user.press("Open", view)
    user.press("◂ All runs")
    user.type(view.runs.search, "steady")
    user.press("Lay over")
    user.type(view.shift_s, "100")
    user.press("Whole run")
    curves = view.plots._panels[0]._curves
    for curve, name, shift_s in ((curves[2], "steady", 100), (curves[7], "leak", 0)):
        run = load_run(recorded / name)
        np.testing.assert_allclose(curve.xData, run.t + shift_s)
        np.testing.assert_allclose(curve.yData, run.levels[:, 2], atol=1e-4)
    user.type(view.cursor_s, "750")
    at_the_cursor = [
        f"{load_run(recorded / name).levels[row, 2]:.2f} cm" for name, row in (("leak", 150), ("steady", 130))
    ]
    assert ["Tank 3 reads", *at_the_cursor] in view.values.content.rows
    assert {row[0] for row in view.scores.content.rows} >= {"A"}
    assert {"A: tank 3", "B: tank 3"} <= {name for _, name, _ in view.plots._panels[0]._ends}
    assert curves[2].opts["pen"].color() != curves[7].opts["pen"].color()
    user.press("Remove B")
    assert len(view.plots._panels[0]._curves) == 5
