"""What import and analyze are held against: python -m benchmarks.drive_rivals KIND CSV FOLDER"""

import sys
from pathlib import Path

FREQUENCY_HZ = 900_000_000
CORRECTION_DB = 107 + 18 + 4.437
THRESHOLD_DBUVM = 50.0


def floor(csv, out):
    """Arrow copies the file to Parquet, and works nothing out."""
    import pyarrow.csv
    import pyarrow.parquet

    pyarrow.parquet.write_table(pyarrow.csv.read_csv(csv), out / "copy.parquet")


def script(csv, out):
    """Samples, local means and zones, the way one would write it with pandas and geopandas."""
    import geopandas as gpd
    import numpy as np
    import pandas as pd
    import shapely
    from pyproj import Geod

    rows = pd.read_csv(csv, parse_dates=["time"])
    lon, lat = rows.lon.to_numpy(), rows.lat.to_numpy()
    steps_m = Geod(ellps="WGS84").inv(lon[:-1], lat[:-1], lon[1:], lat[1:])[2]
    rows["distance_m"] = np.append(0, steps_m.cumsum())
    rows["field_dbuvm"] = rows.level_dbm + CORRECTION_DB
    rows["mark"] = (rows.distance_m / (0.8 * 299_792_458 / FREQUENCY_HZ)).round().astype(int)
    rows["bin"] = rows.mark // 50
    rows.to_parquet(out / "samples.parquet")

    marks = rows.groupby("mark")[["field_dbuvm", "lon", "lat", "distance_m"]].mean()
    bins = marks.groupby(marks.index // 50)
    means = bins.mean().assign(samples=bins.size())
    means["valid"] = means.samples == 50
    ends = [end[["lon", "lat"]].to_numpy() for end in (bins.first(), means, bins.last())]
    lines = shapely.linestrings(np.stack(ends, axis=1))
    gpd.GeoDataFrame(means, geometry=lines, crs=4326).to_parquet(out / "local_means.parquet")

    zone = (means.distance_m // 500).astype(int)
    zones = means.groupby(zone).field_dbuvm.quantile([0.9, 0.5, 0.1]).unstack()
    zones.columns = ["e10_dbuvm", "e50_dbuvm", "e90_dbuvm"]
    zones["probability"] = (means.field_dbuvm >= THRESHOLD_DBUVM).groupby(zone).mean()
    roads = shapely.multilinestrings(lines, indices=zone.factorize()[0])
    gpd.GeoDataFrame(zones, geometry=roads, crs=4326).to_parquet(out / "zones.parquet")


if __name__ == "__main__":
    {"floor": floor, "script": script}[sys.argv[1]](sys.argv[2], Path(sys.argv[3]))
