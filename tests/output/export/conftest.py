import geopandas as gpd
import pytest
import shapely

from drivetest.procedures.mobile.mapping.making import make_map
from tests.support.drives import degrees
from tests.support.towns import ramp_run
from tests.support.verbs import analyze


@pytest.fixture(scope="session")
def town(tmp_path_factory):
    """Two channels with a gap in the fix, notes, three districts and a map. Do not change it."""
    folder = tmp_path_factory.mktemp("town")
    west, middle, east = degrees([-900, 75, 900])[0]
    boxes = [
        (west, 39.92, middle, 39.94),
        (middle, 39.92, east, 39.931),
        (middle, 39.931, east, 40),
    ]
    names = {"name": ["朝阳区", "=1+1", "<script>alert(1)</script>"]}
    districts = gpd.GeoDataFrame(names, geometry=[shapely.box(*box) for box in boxes], crs=4326)
    districts.to_file(folder / "districts.gpkg")
    run = ramp_run(
        folder / "run",
        frequencies_mhz=(900, 450),
        outage=(130, 138),
        notes=[(5, "bridge", '@桥 "A", b\nc'), (50, "text", "隧" * 100)],
        survey={
            "timezone": "Asia/Shanghai",
            "antenna": {"height": "6 m", "height_correction": "none"},
            "transmitter": {"lat": 39.94, "lon": 116.34, "name": "塔"},
        },
    )
    analyze(run, threshold_dbuvm=60, areas=folder / "districts.gpkg")
    make_map(run, cell_m=60)
    return run


@pytest.fixture(scope="session")
def dateline(tmp_path_factory):
    """A mapped, uncalibrated drive on both sides of the 180th meridian."""
    run = ramp_run(tmp_path_factory.mktemp("dateline") / "run", origin=(179.9995, -16.8), unit="dB")
    analyze(run)
    make_map(run, cell_m=100)
    return run
