"""The paper's comparison: the fused Lasso at each radius, its simpler relatives, and the competitors."""

from dataclasses import replace

from distfuse.data.dataset import Dataset
from distfuse.fitting.candidates import FULL_INTERACTION, no_interaction
from distfuse.fitting.drift import warn_if_adrift
from distfuse.model.graph import PAPER_RADII
from distfuse.options import StudyOptions
from distfuse.progress import log
from distfuse.search.assessment import assess
from distfuse.search.crossval import fused_name, open_workbench, warn_of_edges
from distfuse.search.findings import Findings
from distfuse.search.grid import Lists
from distfuse.search.portrait import portray
from distfuse.study.competitors.catalogue import chosen_competitors, installed
from distfuse.study.competitors.contest import run_competitor


def compare(dataset: Dataset, options: StudyOptions) -> Findings:
    if options.radius is None and options.edges is None:
        options = replace(options, radius=PAPER_RADII)
    competitors, lists = chosen_competitors(options.competitors), Lists.of(options)
    with open_workbench(dataset, options, "study") as bench:
        competitors = installed(competitors)
        by_radius = [replace(lists, radius=(radius,)) for radius in lists.radius] if lists.radius else [lists]
        # Alone the Lasso needs another weight than beside the fusions, so it is always searched for.
        *fused, lasso = bench.search([*by_radius, Lists((0.0,), None, (0.0,), (0.0,))])
        best = bench.results.best(search.best for search in fused)
        warn_of_edges(next(search for search in fused if search.best == best))
        points = {fused_name(search.best): (search.best, "fused") for search in fused} | {
            "Lasso-only": (lasso.best, "lasso-only"),
            "Full-interaction": (FULL_INTERACTION, "full-interaction"),
            "No-interaction": (no_interaction(bench.busiest_station_events), "no-interaction"),
        }
        log.info(f"Refitting {len(points)} models.")
        assessed = bench.rows.run_each(assess, [(bench.training, *point) for point in points.values()])
        models = dict(zip(points, assessed, strict=True))
        warn_if_adrift(models[fused_name(best)].daily_totals)
        portrait = bench.rows.run(portray, bench.training, models[fused_name(best)].model)
        rivals = {c.name: run_competitor(c, bench.rows, bench.training, bench.run, options.metric) for c in competitors}
        table = bench.results.table(candidate for search in (*fused, lasso) for candidate in search.candidates)
        findings = Findings(
            bench.training, options.metric, table, fused_name(best), models, portrait, rivals, bench.warnings
        )
    bench.keep(findings)
    return findings
