"""Simulate the data in data/ from each analysis file's [values]: `python models/make_data.py`."""

from pathlib import Path

import numpy as np
import pandas as pd

import bayes_distance as bd
from bayes_distance.analysis import parse_analysis

HERE = Path(__file__).parent
WHALES = 870


def transects(areas: dict[str, float], each: int, length: float, seed: int) -> pd.DataFrame:
    """Transects of uneven length in each stratum."""
    rng = np.random.default_rng(seed)
    rows = [
        (stratum, area, f"{stratum[0]}{k + 1}", round(length * rng.uniform(0.7, 1.3)))
        for stratum, area in areas.items()
        for k in range(each)
    ]
    return pd.DataFrame(rows, columns=["stratum", "area", "transect", "effort"])


def shelf(east: np.ndarray, north: np.ndarray) -> pd.DataFrame:
    """Places off a made-up coast, in km, with their depths in m. A bank rises in the middle."""
    offshore = north - 8 * np.sin(east / 18) - 8
    bank = np.exp(-((east - 85) ** 2) / 450 - (north - 50) ** 2 / 200)
    depth = (12 + 2.4 * offshore) * (1 - 0.6 * bank)
    places = pd.DataFrame({"east": east, "north": north, "depth": depth.round()})
    return places[offshore > 0].convert_dtypes()


def write_shelf() -> None:
    """The grid and the segments of density.toml. Lines lie twice as close together inshore."""
    east, north = np.meshgrid(np.arange(1, 120, 2), np.arange(1, 70, 2))
    cells = shelf(east.ravel(), north.ravel()).assign(area=4)
    cells["zone"] = np.where(cells["east"].between(66, 104) & (cells["north"] > 36), "bank", "rest")
    cells.to_csv(HERE / "data" / "simulated_shelf_cells.csv", index=False)

    east, north = np.meshgrid(np.arange(3, 120, 6), np.arange(3, 72, 6), indexing="ij")
    flown = (north < 36) | (east % 12 == 3)
    places = shelf(east[flown], north[flown])
    places.insert(0, "transect", [f"S{k + 1}" for k in range(len(places))])
    segments = pd.DataFrame({"year": [2016, 2020, 2024]}).merge(places, how="cross")
    beaufort = np.random.default_rng(5).integers(0, 4, len(segments))
    segments = segments.assign(effort=6, beaufort=beaufort)
    segments.to_csv(HERE / "data" / "simulated_shelf_segments.csv", index=False)


def write(name: str, covariates: pd.DataFrame | None, decimals: int, count: int = 0) -> None:
    """Simulate one survey. With `count`, take the first seed that gives that many animals."""
    analysis = parse_analysis(HERE / f"{name}.toml")
    path = analysis.arguments.pop("data")
    for seed in range(1, 2000):
        survey = bd.simulate(
            analysis.model, analysis.values, seed=seed, covariates=covariates, **analysis.arguments
        )
        if not count or survey["object"].max() == count:
            break
    else:
        raise SystemExit(f"{name}: no seed gave {count} animals. Adjust group_density.")
    of_transects = pd.read_csv(analysis.arguments["effort"]).columns.drop("transect")
    repeated = {"stratum", *of_transects} - {"year"}
    survey = survey.drop(columns=list(repeated), errors="ignore").dropna()
    survey.round(decimals).convert_dtypes().to_csv(path, index=False)


def write_dolphins() -> None:
    """The files of unmatched.toml. Each transect has its time of starting."""
    plan = transects({"Inshore": 900, "Offshore": 1400}, 6, 25, 6)
    plan["start"] = [f"{9 + k // 3:02}:{20 * (k % 3):02}:00" for k in range(len(plan))]
    plan.to_csv(HERE / "data" / "simulated_dolphins_transects.csv", index=False)
    write("unmatched", pd.DataFrame({"size": [1, 2, 2, 3, 4, 6]}), 0)
    path = HERE / "data" / "simulated_dolphins.csv"
    records = pd.read_csv(path)
    records["time"] = pd.to_datetime(records["time"], unit="s").dt.strftime("%H:%M:%S")
    records["distance"] = records["distance"].clip(lower=1)
    records[["transect", "observer", "time", "side", "distance", "size"]].to_csv(path, index=False)


def main() -> None:
    """Write every file."""
    plans = {
        "seals": transects({"North": 2400, "South": 1500}, 10, 22, 1),
        "caribou": transects({"Plateau": 3200, "Valley": 1800}, 12, 25, 4),
        "porpoises": transects({"Bay": 3000}, 10, 110, 2),
        "minke": transects({"East": 60_000, "West": 45_000}, 15, 110, 3),
    }
    for name, plan in plans.items():
        plan.to_csv(HERE / "data" / f"simulated_{name}_transects.csv", index=False)
    sizes = pd.DataFrame({"size": [1, 1, 1, 1, 2, 2, 3, 5]})
    write("mrds", pd.DataFrame({"beaufort": range(5)}).merge(sizes, how="cross"), 0)
    cover = pd.DataFrame({"cover": ["forest", "open", "open"]})
    write("multi_observer", cover.merge(sizes, how="cross"), 0)
    write_shelf()
    write("density", sizes, 0)
    write("lce", None, 4)
    write_dolphins()
    write("mmpp", pd.DataFrame({"sea_state": ["B0-1", "B2", "B3-4"]}), 1, WHALES)
    levels = {"weather": ["W0", "W1", "W2"], "visibility": [0, 1], "glare": [0, 1]}
    grid = pd.MultiIndex.from_product(levels.values(), names=levels).to_frame(index=False)
    write("cue_hazard", grid, 1, WHALES)


if __name__ == "__main__":
    main()
