"""The HTML replay: its file, and then the file in a real browser."""

import base64
import io
import json
import os
import re
import shutil
from contextlib import chdir
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from PIL import Image

from fastrack_gym import FreeSpace, Mover, World
from fastrack_gym.cli import main
from fastrack_gym.pictures import page
from fastrack_gym.pictures.flight import FlightTrace, draw_flight
from fastrack_gym.pictures.saving import save_figure
from fastrack_gym.pictures.sightings import Sightings

NAME = "<img src=x onerror=alert(1)><!--<script>&amp;$title:back_first"
BOXES = [[[3.5, 1, 0], [4, 2, 3]], [[4.5, -2, 0], [5, -1, 3]], [[8, 3, 0], [9, 4, 3]]]
WORLD = World([[-3, -4, 0], [10, 4, 3]], BOXES, [0, 0, 1], [5, 0, 1.5])
# With these, the browser contacts no other machine.
FLAGS = [
    "disable-gpu",
    "disable-quic",
    "no-first-run",
    "disable-background-networking",
    "disable-sync",
]
FLAGS += ["disable-component-update", "host-resolver-rules=MAP * ~NOTFOUND"]


def arrays(file):
    text = re.search(r'type="application/json">(.*?)</script>', file.read_text("utf-8"))[1]
    coded = json.loads(text)["arrays"]
    return {name: np.frombuffer(base64.b64decode(coded[name]), "<f4") for name in coded}


def made_up(boxes, title="a flight"):
    """A minute along the x axis, with a long route at each step."""
    path, ones = np.linspace([0, 0, 0], [30, 0, 0], 601), np.ones((601, 3))
    world, seen = World([[-50] * 3, [50] * 3], [], path[0], path[-1]), np.ones(len(boxes), bool)
    flight = FlightTrace(title, "certified", world, boxes, seen, path, path, ones, ones / 2, 0.1)
    sensed_at = np.arange(len(boxes)) % 602
    return flight, page.Timeline(np.zeros((601, 10)), [path] * 601, ones, sensed_at, 0.1)


def test_a_minute_among_many_boxes_is_under_10_mb_and_keeps_the_nearest(tmp_path):
    low = np.random.default_rng(0).uniform([0, -40, -40], [30, 40, 40], (100_000, 3))
    page.save_page(file := tmp_path / "a.html", *made_up(np.stack([low, low + 0.1], axis=1)))
    assert file.stat().st_size < 10e6
    kept = arrays(file)["tiles"].reshape(-1, 2, 3)
    reach = np.sort(np.hypot(*(low[:, 1:] + 0.05).T))[page.MAX_TILES]
    assert len(kept) == page.MAX_TILES
    assert np.hypot(*kept.mean(axis=1)[:, 1:].T).max() == pytest.approx(reach, abs=0.1)


def test_any_name_stays_text(tmp_path):
    page.save_page(file := tmp_path / "a.html", *made_up(np.zeros((0, 2, 3)), "</title>é\udcff"))
    assert file.read_text("utf-8").count("&lt;/title&gt;é?</") == 2


def test_a_failed_write_keeps_the_old_page(tmp_path, monkeypatch):
    (file := tmp_path / "a.html").write_text("good")

    def fill_the_disk(path, *_, **__):
        path.write_bytes(b"half")
        raise OSError("no space left")

    monkeypatch.setattr(Path, "write_text", fill_the_disk)
    with pytest.raises(OSError, match="no space"):
        page.save_page(file, *made_up(np.zeros((0, 2, 3))))
    assert [each.read_text() for each in tmp_path.iterdir()] == ["good"]


@pytest.fixture(scope="module")
def flown(tmp_path_factory):
    """A real flight's page, its arrays and its result."""
    with chdir(folder := tmp_path_factory.mktemp("replay")), pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(folder)
        WORLD.save("world.json")
        planner = "back_first = lambda task: [[-1.5, 0, 1], task.goal]"  # Turning back overrides.
        Path(f"{NAME.partition(':')[0]}.py").write_text(planner)
        options = "--world world.json --episodes 1 --planner-timeout inf --no-figure --json a.json"
        assert main(["eval", *options.split(), "--planner", NAME, "--html", "a.html"]) == 0
    result = json.loads((folder / "a.json").read_text())["planners"][NAME]["results"][0]
    return SimpleNamespace(file=folder / "a.html", result=result, **arrays(folder / "a.html"))


def test_the_page_holds_the_flight_that_was_measured(flown):
    positions, result = flown.positions.reshape(-1, 3), flown.result
    assert len(positions) == result["steps"] + 1 and result["overrides"] > 0
    np.testing.assert_allclose(flown.errors.reshape(-1, 3).max(axis=0), result["max_error"], 1e-6)
    counts = [len(positions), result["interventions"], result["overrides"]]
    assert flown.flags.reshape(-1, 3).sum(axis=0).tolist() == counts
    for tile, step in zip(flown.tiles.reshape(-1, 2, 3), flown.sensedAt, strict=True):
        in_range = np.abs(positions.clip(*tile) - positions).max(axis=1) <= 2
        assert step == np.append(in_range, True).argmax()


@pytest.fixture
def tab():
    """A tab in Chromium, with lists of its `requests` and `errors`."""
    api = pytest.importorskip("playwright.sync_api")
    if not (program := shutil.which("chromium") or shutil.which("google-chrome")):
        pytest.skip("Chromium is not on the PATH")
    with api.sync_playwright() as driver:
        flags = [f"--{flag}" for flag in (*FLAGS, "enable-unsafe-swiftshader")]
        sandbox = not (hasattr(os, "geteuid") and os.geteuid() == 0)
        browser = driver.chromium.launch(
            executable_path=program, args=flags, chromium_sandbox=sandbox
        )
        tab = browser.new_page(viewport={"width": 820, "height": 420})
        tab.set_default_timeout(120_000)
        tab.requests, tab.errors = [], []
        tab.on("request", lambda request: tab.requests.append(request.url))
        tab.on("pageerror", lambda error: tab.errors.append(error))
        tab.on("console", lambda line: line.type == "error" and tab.errors.append(line.text))
        yield tab
        browser.close()


@pytest.mark.slow
def test_the_replay_works_in_a_browser(flown, tab):
    def orange():
        view = np.array(Image.open(io.BytesIO(tab.screenshot())).convert("RGB"), int)[130:, :540]
        red, green, blue = view.T
        return ((red > green + 15) & (green > blue + 25)).sum()

    def camera():
        found = tab.evaluate("liveScene().getCamera()")
        eye, centre = ([found[part][axis] for axis in "xyz"] for part in ("eye", "center"))
        return np.subtract(eye, centre), centre

    def drawn(name):
        traces = tab.evaluate("name => space.data.filter(t => t.name == name)", name)
        return np.hstack([[trace[axis] for axis in "xyz"] for trace in traces]).T

    tab.goto(flown.file.as_uri())
    tab.wait_for_selector("#play:enabled")
    assert tab.title() == tab.inner_text("h1") == f"{NAME}, seed 0: success"
    assert "0 of 3 tiles" in tab.inner_text("#status") and orange() < 20

    step = flown.result["steps"] - 3
    tab.fill("#scrub", str(step))
    assert "2 of 3 tiles" in tab.inner_text("#status") and orange() > 200
    tab.evaluate("space.on('plotly_relayout', () => { window.resized = true }) && null")
    tab.set_viewport_size({"width": 810, "height": 420})  # Plotly redraws, and must keep the step.
    tab.wait_for_function("window.resized")
    position, plan, bound = (
        each.reshape(-1, 3)[step] for each in (flown.positions, flown.plans, flown.bounds)
    )
    assert 0.09 < np.linalg.norm(drawn("drone") - position, axis=1).max() <= 0.1
    np.testing.assert_allclose(np.nanmax(drawn("bound"), axis=0), plan + bound, atol=1e-5)
    np.testing.assert_allclose(drawn("plan")[:2], [plan, WORLD.goal], atol=1e-5)
    assert len(drawn("override")) == flown.flags[2::3][: step + 1].sum()
    assert tab.evaluate("chart.layout.shapes[0].x0") == pytest.approx(step / 10)
    assert tab.evaluate("chart.data[1].y") == pytest.approx(flown.errors[::3])

    # For half a second after a redraw, Plotly's camera ignores the mouse.
    tab.wait_for_function("performance.now() > liveScene().camera.view.lastT()")
    first, _ = camera()
    tab.mouse.move(250, 250)
    tab.mouse.down()
    tab.mouse.move(350, 250, steps=4)
    tab.mouse.up()
    tab.wait_for_function(f"Math.abs(liveScene().getCamera().eye.x - {first[0]}) > 0.3")
    tab.mouse.wheel(0, -400)
    length = "Math.hypot(...Object.values(liveScene().getCamera().eye))"
    tab.wait_for_function(f"{length} < {0.85 * np.linalg.norm(first)}")

    tab.check("#follow")
    tab.click("#play")
    tab.wait_for_function("scrub.value == scrub.max && play.textContent == 'Play'")
    middle = (flown.positions[-3:] - WORLD.bounds.mean(axis=0)) / tab.evaluate("metres")
    tab.wait_for_function(f"Math.abs(liveScene().getCamera().center.x - {middle[0]}) < 1e-3")
    assert tab.errors == [] and tab.requests == [flown.file.as_uri()]


@pytest.mark.slow
def test_the_replay_shows_movers_and_other_drones_where_they_are(tab, tmp_path):
    flight, timeline = made_up(np.zeros((0, 2, 3)))
    walker = Mover([[-9, 0, 0, 1], [1, 0, 4, 1], [5, 4, 4, 1]], (1, 1, 2), (1, 1, 0))
    world = World(flight.world.bounds, (), [0, 0, 0], [1, 0, 0], [walker])
    others = flight.positions[:, None] + [[0, 2, 0], [0, np.nan, 0]]
    page.save_page(
        file := tmp_path / "a.html", replace(flight, world=world, neighbours=others), timeline
    )
    tab.goto(file.as_uri())
    tab.wait_for_selector("#play:enabled")
    drawn = "name => space.data.filter(t => t.name == name).flatMap(t => [t.x, t.y, t.z])"
    tab.fill("#scrub", "30")
    corners = np.array(tab.evaluate(drawn, "movers"))
    np.testing.assert_allclose([corners.min(axis=1), corners.max(axis=1)], walker.box(3.0))
    np.testing.assert_allclose(np.transpose(tab.evaluate(drawn, "other drones")), others[30])
    tab.fill("#scrub", "60")
    assert np.ptp(tab.evaluate(drawn, "movers"), axis=1).max() == 0 and tab.errors == []


@pytest.fixture(scope="module")
def mapped():
    """A flight in which 2 m by 2 m are known at first, and a camera hits 16 cells at step 30."""
    flight, timeline = made_up(np.array([[[3.0, -1, -1], [4, 1, 1]]]))
    space, sightings = FreeSpace(0.25, 0, extent=3), Sightings(flight.world.bounds, 0.25)
    space.clear([[-1, -1, -1], [1, 1, 1]])
    for step, position in enumerate(flight.positions):
        if step == 30:
            space.add_depth(np.full((30, 30), 3.1), (100, 100, 14.5, 14.5), np.eye(4))
        sightings.note(space.snapshot(), position)
    return replace(flight, seen=~flight.seen, sightings=sightings), timeline


def test_the_figure_shows_the_map(mapped, tmp_path):
    save_figure(file := tmp_path / "a.png", draw_flight, mapped[0])
    below = np.array(Image.open(file).convert("RGB"))[600:]
    empty, unknown = ((below == c).all(axis=2).sum() for c in ([159, 220, 192], [89, 99, 110]))
    assert 0.002 < empty / unknown < 0.006  # 4 m² of 1,000.


@pytest.mark.slow
def test_the_replay_shows_hits_from_their_step_and_the_free_space(mapped, tab, tmp_path):
    page.save_page(file := tmp_path / "a.html", *mapped)
    tab.goto(file.as_uri())
    tab.wait_for_selector("#play:enabled")
    drawn = "name => space.data.filter(t => t.name == name).flatMap(t => [t.x, t.y, t.z])"
    corners = np.array(tab.evaluate(drawn, "seen to be empty"))
    assert sorted(corners.T.tolist()) == [[-1, -1, 0], [-1, 1, 0], [1, -1, 0], [1, 1, 0]]
    tab.fill("#scrub", "29")
    assert " 0 hits" in tab.inner_text("#status") and np.isnan(tab.evaluate(drawn, "hits")).all()
    tab.fill("#scrub", "30")
    assert "16 hits" in tab.inner_text("#status")
    assert tab.evaluate(drawn, "hits")[2] == [3.125] * 16 and tab.errors == []
