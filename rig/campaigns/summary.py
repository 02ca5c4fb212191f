"""Reads a campaign's folder into the summary that users get, and remakes its files from that."""

from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from models.base import InputError
from rig.campaigns.analysis.summarising import analysed
from rig.campaigns.report import charts
from rig.campaigns.report.files import TRIALS_FILE, trials_beyond_journal, write_outputs
from rig.campaigns.report.html import write_campaign_report
from rig.campaigns.report.sentences import concluded
from rig.campaigns.results import Results
from rig.campaigns.sampling import next_trials
from rig.campaigns.store.folder import JOURNAL_FILE, CampaignFolder
from rig.errors import ApparatusError
from rig.link.claim import LOCK_FILE, try_lock
from rig.reports.drawing import figure_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, repr=False)
class Summary(Results):
    """A campaign's results. `passed` needs it complete, mostly valid and within the limits, with any search's a90.

    `verdict[0]` says so in one sentence, and `outcome` in one word. `answer` is the main finding, whatever the limits.
    `ending` is why a complete campaign stopped: all "trials" ran, its searches were "answered", or it had reached its
    "hours" or "precision". `searches` has the smallest fault found, from a search or a grid of sizes.
    `ranking` is each design's mean FDR at the FAR `equal_far`, best first. `retried` counts repeated attempts.
    `audit_basis` says which healthy data the `audits` rest on.
    """

    def __repr__(self) -> str:
        return f"<Summary {self.name!r}, {len(self.results)} results: {self.outcome}>"

    def to_frame(self) -> Any:
        """A pandas DataFrame with a row for each of `results`."""
        import pandas

        return pandas.DataFrame(map(asdict, self.results))

    def plot(self) -> "Figure":
        """Each design's FDR at equal FAR, for every case. For a search, its curves."""
        curves = charts.pod_curves(self).panels if self.is_search else []
        return figure_of(curves or charts.equal_far_chart(self).panels)


def summarise(folder: CampaignFolder) -> Summary:
    results = analysed(folder, next_trials(folder).ending)
    return Summary(**vars(concluded(results, folder.info.plan)))


def rebuild_outputs(campaign: Path, report: Path, export: Path | None = None) -> None:
    """Make a folder's files again from its journal. Of a campaign that is still running, make only the report."""
    try:
        lock = try_lock(campaign / LOCK_FILE, "it is running")
    except ApparatusError:
        folder = CampaignFolder(campaign)
        write_campaign_report(folder, summarise(folder), report, export)
        return
    try:
        folder = CampaignFolder(campaign)
        if trials_beyond_journal(folder):
            raise InputError(
                f"{campaign / JOURNAL_FILE}: is missing, or has fewer trials than {TRIALS_FILE}, and every result is "
                "made from it; restore it. The other files are left as they are"
            )
        write_outputs(folder, summarise(folder), report=report, export=export)
    finally:
        lock.release()
