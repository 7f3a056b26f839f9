import geopandas as gpd
import pytest
import shapely

from drivetest.common.errors import InputError
from drivetest.procedures.site.lists import read_obstacles
from drivetest.store.folder import RunFolder
from drivetest.store.input_copies import with_kept_files
from tests.support.site import survey_of
from tests.support.verbs import import_files


def imported(folder, **site):
    (folder / "scan.csv").write_text("frequency_mhz,level_dbuvm\n98.7,50\n", "utf-8")
    import_files([folder / "scan.csv"], folder / "run", survey=survey_of(folder, site=site))
    return RunFolder(folder / "run")


@pytest.mark.parametrize(("name", "driver"), [("near.shp", None), ("near.gdb", "OpenFileGDB")])
def test_a_layer_of_several_files_is_kept_whole(tmp_path, name, driver):
    (gis := tmp_path / "gis").mkdir()
    layer = gpd.GeoDataFrame({"name": ["湖"]}, geometry=[shapely.Point(116, 40)], crs=4326)
    layer.to_file(gis / name, driver=driver)
    run = imported(tmp_path, obstacles=f"gis/{name}")
    assert with_kept_files(run.path, run.info.survey)[1] == {}
    gis.rename(tmp_path / "gone")
    survey, _warnings = with_kept_files(run.path, run.info.survey)
    assert read_obstacles(survey.site.obstacles).names == ["湖"]


def test_a_run_from_windows_finds_its_copy(tmp_path):
    (copy := tmp_path / "kept-transmitters" / "tx.csv").parent.mkdir()
    copy.touch()
    survey = survey_of(site={"transmitters": r"D:\survey\tx.csv"})
    assert with_kept_files(tmp_path, survey)[0].site.transmitters == copy


def test_a_bad_list_is_refused_before_it_is_kept(tmp_path):
    (tmp_path / "tx.csv").write_text("lat,lon,frequency_mhz,power_kw\n40,116,98,-1\n", "utf-8")
    with pytest.raises(InputError, match=r"tx\.csv"):
        imported(tmp_path, transmitters="tx.csv")
    assert not (tmp_path / "run").exists()
