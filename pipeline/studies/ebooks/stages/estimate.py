"""Stage: all of Table 4 at once, by nested fixed point maximum likelihood."""

from functools import partial

from pipeline.errors import SettingsError
from pipeline.studies.ebooks.data.blind_spots import blind_spots
from pipeline.studies.ebooks.data.observed import read_market, read_panel
from pipeline.studies.ebooks.demand.estimator import fit_model
from pipeline.studies.ebooks.demand.panel import Panel
from pipeline.studies.ebooks.demand.starts import choose_segments
from pipeline.studies.ebooks.model import Model
from pipeline.studies.ebooks.settings import Settings
from pipeline.tables.names import fold, suggest
from pipeline.workflow.blind_spots import name_blind_spots
from pipeline.workflow.context import Context
from pipeline.workflow.fits import write_fit

DEFAULT_SEGMENTS = 4


def run(context: Context[Settings]) -> None:
    settings, market = context.settings.estimate, read_market(context)
    panel = read_panel(context, market)
    segments = _avid_segments(context, panel, market.genres)
    model = Model(market, segments, **context.settings.model.specification())
    mapper = partial(context.map, threads=True)
    fit = fit_model(model, panel, settings, context.rng(), mapper=mapper)

    context.write(
        "segments",
        [
            {"segment": number, "genre": genre, "high_taste": bool(high)}
            for number, likes in enumerate(model.likes, 1)
            for genre, high in zip(market.genres, likes, strict=True)
        ],
    )
    likes = "; ".join(" and ".join(genres) for genres in segments) or "none"
    context.say(
        f"Log-likelihood {fit.value:,.1f}, with {fit.free_parameters} parameters and "
        f"{fit.observations:,} household-periods. Avid segments: {likes}."
    )
    if settings.aggregates == "exact":
        context.say(
            f"Meeting the aggregates exactly costs {fit.constraint_cost:,.1f} in log-likelihood."
        )
    write_fit(context, name_blind_spots(context, fit, blind_spots(market, panel), settings.fixed))


def _avid_segments(
    context: Context[Settings], panel: Panel, genres: tuple[str, ...]
) -> tuple[tuple[str, ...], ...]:
    chosen = context.settings.estimate.segments
    if chosen == "auto":
        paper = context.spec("segments.toml")["avid_segments"]
        chosen = (
            paper
            if {genre for liked in paper for genre in liked} == set(genres)
            else DEFAULT_SEGMENTS
        )
    if isinstance(chosen, int):
        return choose_segments(panel, genres, chosen)
    segments = tuple(tuple(sorted({fold(genre) for genre in liked})) for liked in chosen)
    for genre in sorted({genre for liked in segments for genre in liked} - set(genres)):
        raise SettingsError(
            f"Setting estimate.segments: there is no genre '{genre}'. {suggest(genre, genres)}"
        )
    if len({*segments, ()}) <= len(segments):
        raise SettingsError(
            "Setting estimate.segments: each avid segment must like its own, non-empty set of "
            "genres."
        )
    return segments
