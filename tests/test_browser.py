"""The sensitivity lesson in a real JupyterLab, moved by mouse and keyboard."""

import os

import lab
import pytest
from playwright.sync_api import expect

import lpvkit as lpv


@pytest.fixture(scope="module")
def page(tmp_path_factory):
    if lab.CHROMIUM is None:
        give_up = pytest.fail if os.environ.get("CI") else pytest.skip
        give_up("No Chromium found. Put it on PATH, or set CHROMIUM to its program.")
    with lab.server(tmp_path_factory.mktemp("lab")) as access, lab.browser() as page:
        lab.run_notebook(page, *access, "05_sensitivity.ipynb")
        expect(page.locator(".lpv-readout")).to_have_count(2)
        yield page


class OnScreen:
    def __init__(self, page, number):
        self.box = page.locator(".jp-OutputArea-output:has(.lpv-readout)").nth(number)
        self.readout = self.box.locator(".lpv-readout")
        self.picture = self.box.locator("img")

    def slider(self, label):
        return self.box.locator(".widget-slider", has_text=label)

    def enter(self, label, value):
        field = self.slider(label).locator(".widget-readout")
        field.fill(str(value))
        field.press("Enter")

    def pixels(self):
        return self.picture.evaluate(
            "async img => new Uint8Array(await (await fetch(img.src)).arrayBuffer()).join()"
        )

    def shows(self, case, bus=14, **options):
        result = lpv.solve(case, **options)
        expect(self.readout).to_contain_text(f"Bus {bus}: LPV {result.prices.lpv[bus]:.2f} $/MWh")
        expect(self.readout).to_contain_text(f"Cost {result.cost:,.2f} $/h")

    def pictures(self, act):
        """Do something, and wait for the picture that follows."""
        before = self.picture.get_attribute("src")
        act()
        expect(self.picture).not_to_have_attribute("src", before)
        return self.pixels()


@pytest.fixture
def explorer(page, case):
    explorer = OnScreen(page, 0)
    explorer.box.get_by_role("button", name="Reset").click()
    explorer.shows(case)
    return explorer


def test_the_notebook_runs_cleanly_and_typesets(page):
    expect(page.locator("mjx-container").first).to_be_attached()
    for trouble in ("mjx-merror", "[data-mime-type='application/vnd.jupyter.stderr']"):
        expect(page.locator(trouble)).to_have_count(0)


def test_sliders_show_the_price_that_solve_gives(page, explorer, case):
    start, other = explorer.pixels(), OnScreen(page, 1).readout.inner_text()
    windy = case.with_sigma({14: 10})
    second = explorer.pictures(lambda: explorer.enter("σ there", 10))
    explorer.shows(windy)
    third = explorer.pictures(lambda: explorer.enter("ε for reserve", 0.001))
    explorer.shows(windy, epsilon_reserve=0.001)
    handle = explorer.slider("ε for lines").locator(".noUi-handle")
    fourth = explorer.pictures(lambda: handle.press("Home"))
    explorer.shows(windy, epsilon_reserve=0.001, epsilon_line=1e-4)
    assert len({start, second, third, fourth}) == 4
    assert OnScreen(page, 1).readout.inner_text() == other


def test_the_second_explorer_opens_on_the_case_as_it_is(page, case):
    OnScreen(page, 1).shows(case, bus=1)


def test_choosing_buses_and_lines_rounds_nothing(explorer, case):
    for bus in 1, 7, 3:
        explorer.box.get_by_label("Bus", exact=True).select_option(str(bus))
        explorer.shows(case, bus)
    for line in "1-2", "7-8", "2-5":
        explorer.box.get_by_label("Line", exact=True).select_option(line)
    for factor in 1.35, 2.15, 2.85:
        explorer.enter("All loads", factor)
    explorer.enter("ε for lines", 0.05)
    noisy = case.with_sigma(2.85 * case.buses.sigma_mw.drop(14))
    explorer.shows(noisy, 3, epsilon_line=0.05)
    explorer.box.get_by_label("Bus", exact=True).select_option("14")
    explorer.shows(noisy, epsilon_line=0.05)


def test_an_infeasible_setting_is_explained_and_left_again(explorer, case):
    explorer.pictures(lambda: explorer.enter("ε for lines", 0.001))
    good = explorer.pictures(lambda: explorer.enter("σ there", 40))
    explorer.shows(case.with_sigma({14: 40}), epsilon_line=0.001)
    notice = explorer.pictures(lambda: explorer.enter("ε for reserve", 0.001))
    expect(explorer.readout).to_contain_text("No prices at this setting.")
    expect(explorer.readout).to_contain_text("line 2-5")
    expect(explorer.readout).not_to_contain_text("LPV")
    again = explorer.pictures(lambda: explorer.enter("ε for reserve", 0.01))
    explorer.shows(case.with_sigma({14: 40}), epsilon_line=0.001)
    assert good == again != notice


def test_a_fast_drag_skips_values_and_ends_on_the_last(page, explorer, case):
    slider = explorer.slider("σ there")
    slider.scroll_into_view_if_needed()
    explorer.picture.evaluate(
        "img => { window.frames_shown = 0; new MutationObserver(() => window.frames_shown++)"
        ".observe(img, {attributeFilter: ['src']}) }"
    )
    # Sixty moves arrive at once, as from a mouse that is much faster than any kernel.
    slider.locator(".noUi-handle").evaluate(
        """handle => {
            const {x, y} = handle.getBoundingClientRect();
            const send = (type, shift) => handle.dispatchEvent(new MouseEvent(
                type, {clientX: x + shift, clientY: y, bubbles: true, buttons: 1}));
            send("mousedown", 0);
            for (let shift = 1; shift <= 60; shift++) send("mousemove", shift);
            send("mouseup", 60);
        }"""
    )
    last = float(slider.locator(".widget-readout").inner_text())
    assert last > 10
    explorer.shows(case.with_sigma({14: last}))
    assert 1 <= page.evaluate("window.frames_shown") <= 10
