import json
import math

import pytest

from drivetest.method.flags import Flag
from drivetest.procedures.mobile.live.feed import BATCH, Cursor, LiveFeed
from drivetest.store.folder import RunFolder
from drivetest.store.streams import BINS, FIX_WILD
from tests.support.drives import degrees, packed
from tests.support.live import CHANNEL, scripted_logger

EQUATOR = (0.0, 0.0)  # where a Mercator metre is a true one


def news(logger, feed=None, cursor=None):
    feed = feed or LiveFeed(RunFolder(logger.path))
    logger.report()
    feed.poll()
    return feed.news(Cursor(**cursor or {}), hold_s=0)


def east_m(bin_):
    return [round(x) for x, _y in bin_.places]


def planned(folder, kind, corners_m):
    places = list(zip(*degrees(*zip(*corners_m, strict=True), EQUATOR), strict=True))
    geometry = {"type": kind, "coordinates": places if kind == "LineString" else [places]}
    (folder / "plan.geojson").write_text(json.dumps(geometry), encoding="utf-8")
    return {"map": {"planned": str(folder / "plan.geojson")}}


def loaded(logger):
    feed = LiveFeed(RunFolder(logger.path))
    feed.load_plan()
    return feed


@pytest.fixture
def logger(tmp_path):
    with scripted_logger(tmp_path / "run", origin=EQUATOR) as logger:
        yield logger


def test_bins_wait_for_the_next_fix_and_lie_between_the_two(logger):
    feed = LiveFeed(RunFolder(logger.path))
    logger.bin(1, 60)
    logger.bin(3, 61)
    assert news(logger, feed)["bins"] == []
    logger.fix(2, east_m=5000, state=FIX_WILD)
    logger.fix(4)
    assert [east_m(bin_) for bin_ in news(logger, feed)["bins"]] == [[0, 0, 10], [10, 30]]


def test_no_bin_is_drawn_across_a_resume(logger):
    logger.drive(2, 60)
    logger.fix(10, east_m=5000, stretch=1)
    logger.bin(11, 60)
    logger.fix(12, east_m=5020, stretch=1)
    assert east_m(news(logger)["bins"][-1]) == [5000, 5000, 5010]


def test_the_road_runs_on_over_the_180th_meridian(tmp_path):
    with scripted_logger(tmp_path / "run", origin=(179.9999, 0.0)) as logger:
        logger.drive(3, 60)
        ends_m = [bin_.places[-1][0] for bin_ in news(logger)["bins"]]
    assert ends_m[2] - ends_m[0] == pytest.approx(20, abs=0.2)


def test_only_what_makes_a_bin_invalid_counts_against_it(logger):
    logger.drive(3, 60, Flag.NEAR_NOISE)
    logger.drive(2, math.nan, Flag.SPARSE | Flag.RECEIVER)
    told = news(logger)
    assert (told["status"]["valid"], told["status"]["invalid"]) == ([3], [2])
    assert [bin_[1:3] for bin_ in told["bins"]] == [(60, 0)] * 3 + [(None, Flag.SPARSE)] * 2


def test_a_page_gets_each_bin_once_and_a_long_past_in_batches(logger):
    feed, count = LiveFeed(RunFolder(logger.path)), BATCH + 10
    times_s = [n / 10 for n in range(count)]
    logger.writer.append(BINS, packed(BINS, count, t_s=times_s, frequency_hz=9e8, field_dbuvm=60))
    logger.fix(1000)
    first = news(logger, feed)
    second = news(logger, feed, first["cursor"])
    third = news(logger, feed, second["cursor"])
    assert [len(told["bins"]) for told in (first, second, third)] == [BATCH, 10, 0]
    # The counts of another server mean nothing to this one.
    assert news(logger, feed, third["cursor"] | {"epoch": 0})["bins"] == first["bins"]


def test_levels_reach_back_five_minutes(logger):
    logger.bin(10, 50)
    logger.bin(200, 60)
    logger.road_s = 400
    assert [level.field_dbuvm for level in news(logger)["levels"]] == [60]


def test_a_status_that_was_there_before_the_server_is_not_fresh(logger):
    feed = LiveFeed(RunFolder(logger.path))
    assert news(logger, feed)["status_after_s"] is None
    assert news(logger, feed)["status_after_s"] is not None


def test_marks_that_pass_with_no_reading_are_noticed(logger):
    feed = LiveFeed(RunFolder(logger.path))
    news(logger, feed)
    logger.road_s = 2
    assert not news(logger, feed)["status"]["silent"]  # it has not moved
    logger.says["distance_m"] = 20
    assert news(logger, feed)["status"]["silent"]
    logger.says["readings"] = 1
    assert not news(logger, feed)["status"]["silent"]


def test_once_the_drive_ends_the_journal_can_become_one_file(tmp_path):
    with scripted_logger(tmp_path / "run") as logger:
        feed = LiveFeed(RunFolder(logger.path))
        news(logger, feed)
        logger.says["state"] = "ended"
        news(logger, feed)
    assert not (logger.path / "journal.sqlite-wal").exists()


def test_a_planned_route_is_ticked_off_by_valid_bins_only(tmp_path):
    survey = planned(tmp_path, "LineString", [(0, 10), (999, 10)])
    with scripted_logger(tmp_path / "run", survey, EQUATOR) as logger:
        feed = loaded(logger)
        assert news(logger, feed)["plan"] == {"km": pytest.approx(0.999), "share": None}
        logger.drive(40, 60)
        logger.drive(30, 60, Flag.OVERSPEED)
        assert news(logger, feed)["plan"]["km"] == pytest.approx(0.6, abs=0.03)


def test_crossing_a_planned_street_is_not_driving_it(tmp_path):
    survey = planned(tmp_path, "LineString", [(100, -100), (100, 100)])
    with scripted_logger(tmp_path / "run", survey, EQUATOR) as logger:
        logger.drive(20, 60)
        assert news(logger, loaded(logger))["plan"]["km"] == pytest.approx(0.2, abs=0.002)


def test_a_planned_area_needs_every_channel(tmp_path):
    corners_m = [(0, -90), (790, -90), (790, 90), (0, 90), (0, -90)]  # four squares of 200 m
    survey = planned(tmp_path, "Polygon", corners_m) | {
        "channel": [CHANNEL, {"frequency": "100 MHz"}]
    }
    with scripted_logger(tmp_path / "run", survey, EQUATOR) as logger:
        feed = loaded(logger)
        logger.drive(50, 60)
        assert news(logger, feed)["plan"] == {"km": None, "share": 1.0}
        logger.bin(12, 60, frequency_hz=100_000_000)
        assert news(logger, feed)["plan"]["share"] == 0.75


def test_a_plan_may_be_a_gpx_route(tmp_path):
    (tmp_path / "plan.gpx").write_text(
        '<gpx version="1.1" creator="test" xmlns="http://www.topografix.com/GPX/1/1">'
        '<rte><rtept lat="60" lon="10"/><rtept lat="60" lon="10.1"/></rte></gpx>',
        encoding="utf-8",
    )
    with scripted_logger(
        tmp_path / "run", {"map": {"planned": str(tmp_path / "plan.gpx")}}
    ) as logger:
        # A degree of longitude is 55.8 km at 60° N.
        assert news(logger, loaded(logger))["plan"]["km"] == pytest.approx(5.58, abs=0.02)


def test_a_plan_of_no_length_is_not_taken_as_done(tmp_path):
    survey = planned(tmp_path, "LineString", [(5, 5), (5, 5)])
    with scripted_logger(tmp_path / "run", survey, EQUATOR) as logger:
        told = news(logger, loaded(logger))
    assert (told["plan"], bool(told["plan_fault"])) == (None, True)


def test_a_plan_that_cannot_be_read_only_warns(tmp_path, caplog):
    with scripted_logger(
        tmp_path / "run", {"map": {"planned": str(tmp_path / "no.gpx")}}
    ) as logger:
        told = news(logger, loaded(logger))
    assert told["plan"] is None
    assert "no.gpx" in told["plan_fault"]
    assert told["plan_fault"] in caplog.text
