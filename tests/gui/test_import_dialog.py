from pathlib import Path

import numpy as np
import pytest

from gui.views.review.import_fields import TWO_POINTS, with_fields_named
from gui.views.review.importing import ImportDialog
from rig import import_log, load_run

INPUTS = Path(__file__).parents[1] / "data" / "inputs"


@pytest.mark.long
def test_a_raw_log_is_mapped_cut_and_its_mapping_used_again(user):
    lines = (INPUTS / "volts.csv").read_text().replace("h3 [V]", "<b>middle</b>").splitlines()
    Path("levels.csv").write_text("".join(",".join(line.split(",")[i] for i in (0, 3, 4, 5)) + "\n" for line in lines))
    Path("pumps.csv").write_text("".join(",".join(line.split(",")[:3]) + "\n" for line in lines))
    folders = []

    def opened():
        dialog = ImportDialog(user.window, user.session, Path("levels.csv").absolute(), folders.append)
        dialog.show()
        user.wait(lambda: "u1" in dialog.problem.text())
        assert dialog.preview.rows.item(1, 1).text() == "4.01"
        user.press("Add a file", dialog)
        user.pick(Path("pumps.csv").absolute())
        return dialog

    dialog = opened()
    box = dialog.fields["h3"].column
    box.setCurrentIndex(box.findText("<b>middle</b>"))
    for name in ("h1", "h2", "h3", "u1", "u2"):
        dialog.fields[name].unit.setCurrentText(TWO_POINTS)
        dialog.fields[name].points[3].setText("100")
    user.wait(lambda: "40 samples" in dialog.preview.account.toPlainText())
    assert dialog.preview.levels.listDataItems()[2].yData[[0, -1]] == pytest.approx([27, 28.56])
    dialog.preview.cut.setRegion((50, 150))
    user.wait(lambda: "21 samples" in dialog.preview.account.toPlainText())
    user.press("Save mapping", dialog)
    user.pick(Path("lab").absolute())
    user.press("Import", dialog)
    user.wait(lambda: folders)
    expected = import_log(INPUTS / "ref_log.csv")
    np.testing.assert_allclose(load_run(folders[0]).levels, expected.levels[10:31])
    np.testing.assert_allclose(import_log(["levels.csv", "pumps.csv"], saved_mapping="lab.toml").flows, expected.flows)

    dialog = opened()
    user.press("Load mapping", dialog)
    user.pick(Path("lab.toml").absolute())
    user.wait(lambda: "40 samples" in dialog.preview.account.toPlainText())
    dialog.close()


def test_a_pump_is_mapped_to_none_and_a_code_is_named(user):
    rows = [f"{t},30,{0 if 10 <= t < 20 else 40 + t / 100},15,27\n" for t in range(40)]
    Path("log.csv").write_text("t,u1,h1,h2,h3\n" + "".join(rows))
    dialog = ImportDialog(user.window, user.session, Path("log.csv").absolute(), print)
    dialog.show()
    user.wait(lambda: 'the column "none" for "Pump 2"' in dialog.problem.text())
    box = dialog.fields["u2"].column
    box.setCurrentIndex(box.findText("none"))
    user.wait(lambda: 'give 0 under "Missing"' in dialog.preview.account.toPlainText())
    dialog.missing.setText("0; kaputt")
    user.wait(lambda: "10 of them in gaps" in dialog.preview.account.toPlainText())
    dialog.close()


def test_messages_name_the_dialogs_fields_and_leave_the_users_words():
    said = with_fields_named("column 2 '--from' is odd; use --map t=COLUMN, --map u2=none, --unit h=UNIT or --period S")
    assert said == (
        """column 2 '--from' is odd; use the column for "Time", the column "none" for "Pump 2", """
        'the unit for each tank or "Period"'
    )
