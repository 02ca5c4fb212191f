"""What the plots and the drawing show, and what the mouse does to them."""

import numpy as np
import pytest
from qtpy.QtCore import QPoint, QPointF, Qt
from qtpy.QtGui import QWheelEvent
from qtpy.QtWidgets import QApplication

from gui.history import History
from gui.parts.picture import figure_of, save_picture
from gui.parts.plots import RunPlots
from gui.views.operate.fault_form import FAULTS_OF
from models.base import InputError
from rig import Leak, load_run, replay


def labels(plots, panel):
    return {name: value for value, name, _ in plots._panels[panel]._ends}


@pytest.fixture
def plots(qtbot, recorded):
    qtbot.addWidget(widget := RunPlots())
    widget.resize(900, 450)
    widget.show()
    widget.history = History.of(replay(load_run(recorded / "leak"), ["leak"]))
    widget.show_latest()
    return widget


def test_where_a_fault_makes_two_values_each_is_labelled_and_its_band_is_named(user):
    view, session = user.window.operate, user.session
    user.window.resize(1366, 768)
    faults = Leak(tank=3, flow_cm3s=8), FAULTS_OF["pump1"][0], FAULTS_OF["sensor2"][0]
    for fault in faults:
        session.command(lambda rig, fault=fault: rig.inject(fault))
    user.wait(lambda: {"tank 2 reads", "tank 2 real", "tank 1"} <= set(labels(view.plots, 0)))
    user.wait(lambda: set(labels(view.plots, 1)) == {"pump 1 asked", "pump 1 sent", "pump 2", "leak 3"})
    traces = {
        each.label: each.values[-1]
        for panel in view.plots.scene_of(0, 1e6).panels
        for each in panel
        if each.kind != "set point"
    }
    assert traces["tank 2 reads"] - traces["tank 2 real"] == pytest.approx(faults[2].size, abs=1e-3)
    assert traces["pump 1 sent"] == pytest.approx((1 - faults[1].size) * traces["pump 1 asked"], rel=0.01)
    assert traces["leak 3"] == pytest.approx(8, rel=0.25)
    view.drawing.grab()
    firsts = [text.partition(" ")[0] for text in view.drawing.texts]
    assert [firsts.count(word) for word in ("real", "reads", "sent", "asked")] == [1] * 4
    assert {"Tank 2, real", "Pump 1, sent"} <= set(user.header.gauges.values)
    assert view.plots._panels[0].bands[-1].name == "; ".join(map(str, faults))
    assert min(each.view.height() for each in view.plots._shown) >= 80
    earlier = session.history
    user.press("New run")
    user.wait(lambda: view.plots.history is not earlier and len(view.plots.history) > 2)
    assert view.plots._panels[0].bands[-1].name == "; ".join(map(str, faults))


def test_a_band_keeps_its_name_when_its_start_is_out_of_view(plots, recorded):
    (event,) = (each for each in load_run(recorded / "leak").events if each.kind == "fault")
    plots.draw(event.t + 100, event.t + 200)
    assert [band.name for band in plots._panels[0].bands] == [event.text]


def test_the_wheel_zooms_in_time_and_with_ctrl_in_height(plots):
    def turn(modifier):
        at = QPointF(plots.mapFromScene(plots._panels[0].view.sceneBoundingRect().center()))
        none, phase = Qt.MouseButton.NoButton, Qt.ScrollPhase.NoScrollPhase
        QApplication.sendEvent(
            plots.viewport(), QWheelEvent(at, at, QPoint(), QPoint(0, 480), none, modifier, phase, False)
        )
        plots.draw(*plots.span_s)  # as each new sample does
        return np.ptp(plots.span_s), np.ptp(plots.heights[0])

    QApplication.processEvents()
    width, height = np.ptp(plots.span_s), np.ptp(plots.heights[0])
    narrower, same = turn(Qt.KeyboardModifier.NoModifier)
    assert (narrower < 0.5 * width, same) == (True, pytest.approx(height))
    same, lower = turn(Qt.KeyboardModifier.ControlModifier)
    assert (same, lower < 0.5 * height) == (pytest.approx(narrower), True)


def test_traces_are_hidden_and_the_rest_get_the_room(plots, newcomer):
    button = plots.traces_button()
    for entry in ("tank 1", "tank 2", "Fit the height", "pump 1", "pump 2", "leak 3"):
        newcomer.choose(button.menu(), entry)
    assert list(labels(plots, 0)) == ["tank 3"]
    assert (np.ptp(plots.heights[0]) < 15, plots.heights[1]) == (True, None)
    newcomer.choose(button.menu(), "Show all")
    assert (len(labels(plots, 0)), plots.heights[0][1] > 58) == (3, True)
    plots._panels[3].view.double_clicked.emit()
    assert [each is not None for each in plots.heights] == [False, False, False, True]


def test_a_picture_has_units_legends_and_the_name_of_its_fault(plots, tmp_path):
    plots.hidden.add("tank 1")
    shown = plots.scene_of(*plots.extent_s)
    figure = figure_of(shown, plots.heights)
    assert [each.get_ylabel() for each in figure.axes] == ["Level (cm)", "Flow (cm³/s)", "Statistic"]
    assert figure.axes[0].get_legend_handles_labels()[1] == ["tank 2", "tank 3", "set points", "limit"]
    assert figure.legends[0].texts[0].get_text().startswith("(1) leak in tank 3")
    save_picture(shown, plots.heights, tmp_path / "plots.pdf")
    assert (tmp_path / "plots.pdf").read_bytes().startswith(b"%PDF")
    with pytest.raises(InputError, match="end the name in"):
        save_picture(shown, plots.heights, tmp_path / "plots.doc")
