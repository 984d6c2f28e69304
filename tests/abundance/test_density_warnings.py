"""Tables that would mislead a density model, and care sensitive toes like them."""

import numpy as np
import pandas as pd
import pytest
from habitats import cells, patchy, patchy_fit, tables
from support import QUIET

import bayes_distance as bd
from bayes_distance.abundance.density.review import size_warnings
from bayes_distance.abundance.tally import Counted

pytestmark = [
    pytest.mark.filterwarnings("error::bayes_distance.SurveyWarning"),
    pytest.mark.filterwarnings("ignore:NOT CONVERGED"),
]


def modelled(density="~ depth", detection="~ distance", **arguments):
    formulas = {"group_density": density, "detection": detection}
    return patchy(formulas=formulas, independence="full", **arguments)


def in_strata():
    segments = tables()[1]
    return segments.assign(stratum=np.where(segments["north"] < 30, "south", "north"), area=3000)


def test_the_mle_of_counts_that_are_not_clumped_is_poissons():
    sightings, segments = tables()
    even = {"data": sightings.assign(transect=1 + sightings.index % 60), "effort": segments}
    clumped, poisson = modelled(**even).mle(), modelled(counts="poisson", **even).mle()
    assert clumped.converged
    for result in ("estimates", "standard_errors"):
        found, expected = (float(getattr(m, result)["abundance"]) for m in (clumped, poisson))
        assert found == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize(
    ("name", "slip"), [("depth", lambda depth: 3.28 * depth), ("sea", lambda sea: sea.str[0])]
)
def test_a_covariate_that_the_two_tables_give_differently(name, slip):
    sightings, segments = tables()
    own = sightings.merge(segments)[name]
    own = own.mask(own.index % 10 == 0, own.iloc[0])  # conditions change within a transect
    modelled(detection=f"~ distance + {name}", data=sightings.assign(**{name: own}))
    with pytest.warns(bd.SurveyWarning, match="far from their transect's"):
        modelled(detection=f"~ distance + {name}", data=sightings.assign(**{name: slip(own)}))


def test_multipliers_by_stratum_need_the_stratum_in_the_formula():
    given = {"effort": in_strata(), "multipliers": {"decay": {"north": 30, "south": 60}}}
    modelled("~ depth + stratum", **given)
    with pytest.warns(bd.SurveyWarning, match="multipliers differ between strata"):
        modelled(**given)


def test_a_grid_with_far_too_little_area():
    patchy_fit().abundance(grid=cells().head(1))
    with pytest.warns(bd.SurveyWarning, match="areas add up to 60 "):
        patchy_fit().abundance(grid=cells().assign(area=1))


def test_years_that_differ_in_their_strata_sizes_or_cells():
    first, segments = tables()[0].assign(year=2020), in_strata().assign(year=2020)
    later = first[first["transect"] <= 30].assign(year=2024, size=lambda own: 3 * own["size"])
    effort = pd.concat([segments, segments.head(30).assign(year=2024)])
    model = modelled("~ year", data=pd.concat([first, later]), effort=effort)
    with pytest.warns(bd.SurveyWarning, match="Groups average .* where 'year' is 2020"):
        fit = model.fit(50, tune=100, chains=1, **QUIET)
    fit.abundance(by=["stratum", "year"])
    with pytest.warns(bd.SurveyWarning, match="'north' was not surveyed in 2024"):
        fit.abundance(by="year")
    with pytest.warns(bd.SurveyWarning, match="adds them all up as different places"):
        fit.abundance(grid=pd.DataFrame({"year": [2020, 2024], "area": [6000, 5000]}))
    predicted = fit.predict(cells()).xs("density", level="quantity")
    assert predicted["year"].tolist() == [2020] * 60 + [2024] * 60


def test_sizes_that_are_skewed_and_alike_within_transects_rarely_warn():
    rng, alarms = np.random.default_rng(0), 0
    columns = pd.DataFrame({"depth": np.arange(60.0), "zone": np.arange(60) % 4 == 0})
    for _ in range(200):
        transect = rng.integers(60, size=200)
        sizes = np.ceil(rng.lognormal(1 + rng.normal(0, 0.5, 60)[transect], 1.2))
        counted = Counted(sizes, transect, np.arange(200), np.arange(200))
        alarms += bool(size_warnings(counted, 1 + 3 / sizes, columns))
    assert alarms <= 2


def test_weather_that_only_the_sightings_record():
    sightings, segments = tables()
    sea, effort = sightings.merge(segments)["sea"], segments.drop(columns="sea")
    given = {"detection": "~ distance + sea", "effort": effort}
    shuffled = sightings.assign(sea=np.random.default_rng(1).permutation(sea))
    assert "'sea' is taken to describe sightings" in repr(modelled(data=shuffled, **given))
    with pytest.warns(bd.SurveyWarning, match="does not give each of them one value"):
        modelled(data=sightings.assign(sea=sea.mask(sea.index % 10 == 0, "calm")), **given)
