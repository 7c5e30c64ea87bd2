"""The paper's comparison: the fused Lasso at each radius, its simpler relatives, and the competitors."""

from dataclasses import replace

from distfuse.data.dataset import Dataset
from distfuse.lasso.candidates import FULL_INTERACTION, no_interaction
from distfuse.lasso.drift import warn_if_adrift
from distfuse.lasso.search.assessment import assess
from distfuse.lasso.search.crossval import fused_name, open_runner, warn_of_edges
from distfuse.lasso.search.diagnostics import diagnose
from distfuse.lasso.search.grid import GridValues
from distfuse.lasso.search.result import SearchResult
from distfuse.lasso.study.catalogue import chosen_competitors, installed
from distfuse.lasso.study.evaluation import run_competitor
from distfuse.options import StudyOptions
from distfuse.progress import log, phase
from distfuse.stats.graph import PAPER_RADII


def compare(dataset: Dataset, options: StudyOptions) -> SearchResult:
    """Search at each radius, assess the winners and the simpler models, and run the competitors on the same folds."""
    if options.radius is None and options.edges is None:
        options = replace(options, radius=PAPER_RADII)
    competitors = chosen_competitors(options.competitors)
    lists = GridValues.of(options)
    with open_runner(dataset, options, "study") as runner:
        competitors = installed(competitors)
        by_radius = [replace(lists, radius=(radius,)) for radius in lists.radius] if lists.radius else [lists]
        # Alone the Lasso needs another weight than beside the fusions, so it is always searched for.
        lasso_only = GridValues(radius=(0.0,), lasso=None, network=(0.0,), hour=(0.0,))
        *fused, lasso = runner.search([*by_radius, lasso_only])
        best = runner.results.best(search.best for search in fused)
        warn_of_edges(next(search for search in fused if search.best == best))
        best_name = fused_name(best)
        points = {fused_name(search.best): (search.best, "fused") for search in fused}
        points |= {
            "Lasso-only": (lasso.best, "lasso-only"),
            "Full-interaction": (FULL_INTERACTION, "full-interaction"),
            "No-interaction": (no_interaction(runner.busiest_station_events), "no-interaction"),
        }
        log.info(f"Refitting {len(points)} models.")
        with phase("Refitting"):
            assessed = runner.rows.run_each(assess, [(runner.training, *point) for point in points.values()])
            models = dict(zip(points, assessed, strict=True))
            warn_if_adrift(models[best_name].daily_totals, models[best_name].model.calendar.step)
            diagnostics = runner.rows.run(diagnose, runner.training, models[best_name].model)
        rivals = {}
        for rival in competitors:
            with phase(f"Fitting {rival.name}", on_workers=True):
                rivals[rival.name] = run_competitor(rival, runner.rows, runner.training, runner.run, options.metric)
        table = runner.results.table(candidate for search in (*fused, lasso) for candidate in search.candidates)
        result = SearchResult(
            training=runner.training,
            metric=options.metric,
            table=table,
            best_name=best_name,
            models=models,
            diagnostics=diagnostics,
            rivals=rivals,
            warnings=runner.warnings,
        )
    runner.keep(result)
    return result
