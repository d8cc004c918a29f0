"""The page is tried in Chromium, with the network turned off."""

import base64
import importlib
import io
import os
import re
import shutil

import numpy as np
import pytest

import sesync_py as sesync

HOSTILE = "<img src=x onerror=alert(1)><b>&amp;</script><!--.g2o"


@pytest.fixture(scope="module")
def browser(need):
    webdriver = need("selenium.webdriver")
    program, driver = shutil.which("chromium"), shutil.which("chromedriver")
    if not (program and driver):
        need("chromium")
    options = webdriver.ChromeOptions()
    options.binary_location = program
    for flag in ("headless=new", "window-size=1300,800", "enable-unsafe-swiftshader", "disable-dev-shm-usage"):
        options.add_argument(f"--{flag}")
    if hasattr(os, "geteuid") and os.geteuid() == 0:  # Chromium will not start as root with its sandbox
        options.add_argument("--no-sandbox")
    options.add_argument("--host-resolver-rules=MAP * ~NOTFOUND")
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as chrome:
        yield chrome


class Page:
    def __init__(self, browser, path):
        self.browser, self.run, self.drawn = browser, browser.execute_script, 0
        browser.get(path.as_uri())
        self.redrawn()

    def wait(self, condition):
        importlib.import_module("selenium.webdriver.support.wait").WebDriverWait(self.browser, 40, 0.1).until(condition)

    def redrawn(self):
        self.drawn += 1
        self.wait(lambda _: self.run("return document.body.dataset.drawn") == str(self.drawn))
        assert [entry for entry in self.browser.get_log("browser") if entry["level"] == "SEVERE"] == []

    def find(self, selector):
        return self.browser.find_element("css selector", selector)

    def click(self, selector):
        self.find(selector).click()
        self.redrawn()

    def mouse(self):
        return importlib.import_module("selenium.webdriver").ActionChains(self.browser)

    @property
    def legend(self):
        return self.run("return [...document.querySelectorAll('.legendtext')].map((each) => each.textContent)")


def two_files(shape):
    """Two robots in a file each, with GPS, a landmark and false closures."""
    made = sesync.generate(shape, 120, robots=2, sigma_rotation=0.005, false_closures=0.05, multipath=0.01)
    made.graph.add_observation(int(made.graph.pose_ids[0]), 7, np.ones(made.graph.dimension), sigma_translation=1)
    sesync.write(whole := io.StringIO(), made.graph)
    lines, files = whole.getvalue().splitlines(keepends=True), []
    for name, part in ((HOSTILE, lines[: len(lines) // 2]), ("b.g2o", lines[len(lines) // 2 :])):
        files.append(io.StringIO("PARAMS_SE3OFFSET 0 0 0 0 0 0 0 1\n" + "".join(part)))
        files[-1].name = name
    return sesync.read(files)


@pytest.mark.parametrize("shape", ["street", "sphere"])
def test_a_user_can_explore_the_map(browser, tmp_path, shape):
    graph = two_files(shape)
    solution = sesync.solve(graph, robust=True, cost="chi2")
    assert sesync.plot(graph, solution, tmp_path / "map.html", title=HOSTILE) is None
    page = Page(browser, tmp_path / "map.html")
    assert browser.title == page.find("#title").text == HOSTILE
    assert page.legend == ["robot a", "robot b", "loop closure", "observation", "prior", "rejected", "landmark"]
    assert page.run("return [document.images.length, performance.getEntriesByType('resource').length]") == [0, 0]

    assert "share" not in page.find(".modebar").get_attribute("innerHTML").lower()

    page.click("#colour option[value=residual]")
    assert page.legend[0] == "up to 1 σ"
    page.click("#view option[value=both]")
    assert page.legend[0] == "input poses"
    page.click("#view option[value=after]")

    scales = "const at = map.layout.scene || map.layout; return at.xaxis.range[1] - at.xaxis.range[0]"
    whole, worst = (
        page.run(scales),
        int(np.argmax(np.where(np.isin(range(len(graph)), solution.rejected), 0, solution.residuals))),
    )
    page.click("#worst button")
    detail = page.find("#detail").text
    assert page.run(scales) < whole / 2
    assert f"χ² {solution.residuals[worst]:.3g}," in detail
    assert f"{HOSTILE}:" in detail or "b.g2o:" in detail

    # The chosen edge is now in the middle of the picture.
    def points_at_an_edge(_):
        for shift in (3, 0):
            page.mouse().move_to_element_with_offset(page.find(".nsewdrag, #scene canvas"), shift, 0).pause(
                0.2
            ).perform()
        return page.find("#detail").text == detail

    page.run("element('detail').textContent = ''")
    page.wait(points_at_an_edge)

    camera = "return JSON.stringify(map._fullLayout.scene?._scene.getCamera() ?? map.layout.xaxis.range)"
    before = page.run(camera)
    page.mouse().click_and_hold().move_by_offset(40, 20).move_by_offset(40, 20).release().perform()
    page.wait(lambda _: page.run(camera) != before)


def test_a_judgement_sets_the_given_poses_beside_the_best(browser, tmp_path):
    graph = sesync.generate("street", 50).graph
    sesync.plot(graph, sesync.certify(graph), tmp_path / "map.HTML")
    assert Page(browser, tmp_path / "map.HTML").find("#view").text.split("\n")[:2] == ["best poses", "given poses"]


@pytest.mark.parametrize("options", [{"convention": "gtsam"}, {"convention": "g2o"}, {"rotation_only": True}])
def test_the_page_has_the_residuals_of_the_cost_that_was_solved(options, tmp_path):
    graph = sesync.generate("torus", 60).graph
    solution = sesync.solve(graph, cost="chi2", **options)
    sesync.plot(graph, solution, tmp_path / "map.html")
    packed = re.search(r'"chi2": "(.*?)"', (tmp_path / "map.html").read_text("utf-8"))[1]
    np.testing.assert_allclose(np.frombuffer(base64.b64decode(packed)), solution.residuals, rtol=1e-6, atol=1e-9)
