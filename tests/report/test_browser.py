"""The report in headless Chromium."""

import os
import shutil

import pytest

from nbp_numpyro.report import write_report
from nbp_numpyro.report._plots import leading_terms

from ..posterior.test_effects import disputed
from . import planted, studied

CSS = "css selector"


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    chromium, driver = shutil.which("chromium"), shutil.which("chromedriver")
    if not chromium or not driver:
        pytest.skip("chromium and chromedriver are not both on PATH")
    webdriver = pytest.importorskip("selenium.webdriver")
    options = webdriver.ChromeOptions()
    options.binary_location = chromium
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    flags = [
        *("--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"),
        *("--disable-background-networking", "--disable-component-update"),
        f"--user-data-dir={tmp_path_factory.mktemp('profile')}",
    ]
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        flags.append("--no-sandbox")  # Chromium does not start as root without it.
    for flag in flags:
        options.add_argument(flag)
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as running:
        yield running


@pytest.fixture
def show(browser, tmp_path):
    def load(fit, width=1280, **options):
        write_report(fit, tmp_path / "report.html", overwrite=True, **options)
        browser.set_window_size(width, 900)
        browser.get((tmp_path / "report.html").as_uri())
        return browser

    yield load
    assert browser.get_log("browser") == []


def visible(page):
    return page.execute_script(
        "return [...document.querySelectorAll('.topic')]"
        ".filter(t => t.offsetHeight).map(t => +t.querySelector('.number').textContent)"
    )


def search(page, text):
    box = page.find_element(CSS, "#search")
    box.clear()
    box.send_keys(text)
    return visible(page)


def test_users_text_stays_text(show, fit):
    page = show(fit)
    topic = page.find_element(CSS, f'[data-topic="{planted.topic_led_by(planted.SCRIPT)}"]')
    assert not topic.find_element(CSS, ".excerpt").is_displayed()
    topic.find_element(CSS, "summary").click()
    assert topic.find_element(CSS, ".weights .term").text == planted.SCRIPT
    assert planted.SCRIPT in topic.find_element(CSS, ".excerpt").text
    assert topic.find_element(CSS, ".id").text.startswith("<img src=x")
    assert page.title == "Topics: gamma_nb"
    assert len(page.find_elements(CSS, "script, img")) == 1


@pytest.mark.parametrize("name", ["fit", "wide_fit"])
def test_columns_sort_both_ways(show, request, name):
    fit = request.getfixturevalue(name)
    page, table = show(fit), fit.topic_table()
    assert len(table) >= {"fit": planted.NUM_PLANTED, "wide_fit": 390}[name]
    assert visible(page) == list(table.index)
    verdicts = "return [...document.querySelectorAll('.reliable')].map(v => v.innerText == 'yes')"
    assert page.execute_script(verdicts) == list(table.reliable)
    for column in ("coherence", "reliable", "stability", "share"):
        for sign in (-1, 1):
            page.find_element(CSS, f'[data-sort="{column}"]').click()
            order = visible(page)
            assert sorted(order) == list(table.index)
            assert (sign * table[column][order].astype(float).diff().dropna() > -1e-5).all()
    page.find_element(CSS, '[data-sort="topic"]').click()
    assert visible(page) == list(table.index)


def test_search_finds_terms_numbers_and_documents(show, fit):
    page, terms = show(fit), leading_terms(fit, 12)

    def having(*wanted):
        found = [topic for topic, own in enumerate(terms) if own.keys() >= set(wanted)]
        assert 0 < len(found) < len(terms)
        return found

    assert search(page, "CAFE") == having("Café")
    marks = page.find_elements(CSS, ".topic:not([hidden]) .found")
    assert {mark.get_property("textContent") for mark in marks} == {"Café"}
    assert search(page, "=sum(") == having("=SUM(A1)")
    assert search(page, "lead19 t19w1") == having("lead19", "t19w1")
    assert page.find_element(CSS, "#shown").text == f"{len(visible(page))} of {len(terms)}"
    assert 12 in search(page, "12")
    row = fit.typical_documents(1).query("id.str.startswith('<')", engine="python").iloc[0]
    assert search(page, f"alert({row.document})") == []
    assert page.find_element(CSS, "#no-match").is_displayed()
    page.find_element(CSS, "#in-documents").click()
    assert row.topic in visible(page)


@pytest.mark.parametrize("width", [500, 1280])
@pytest.mark.parametrize("made", [planted.fit, studied.fit])
def test_page_never_scrolls_sideways(show, made, width):
    page = show(made(), width)
    page.execute_script("for (const part of document.querySelectorAll('details')) part.open = true")
    root = page.find_element(CSS, "html")
    assert root.get_property("scrollWidth") <= root.get_property("clientWidth") <= width


def test_names_and_levels_stay_text_and_can_be_searched(show):
    fit = studied.fit()
    page, sport = show(fit), studied.rows_of(fit)["sport"]
    assert [name.text for name in page.find_elements(CSS, ".topic .name")] == [
        name for name in fit.topic_names if name
    ]
    text = page.find_element(CSS, "#effects").text
    assert f"{sport}: {studied.NAMES['sport']}" in text and f"party: {studied.LEFT}" in text
    assert len(page.find_elements(CSS, "script, img")) == 1
    assert search(page, "onerror") == [sport]


def test_an_effect_is_drawn_where_its_figures_say(show):
    fit = studied.fit()
    page = show(fit, formula="~ party")
    effects = fit.effects("~ party").query("coefficient != 'Intercept'").set_index("topic")
    reach = effects[["low", "high"]].abs().max(axis=None)
    for topic, row in effects.iterrows():
        line = page.find_element(CSS, f'.effect[data-of="{topic}"]')
        assert f"{100 * row.estimate:+.1f} {100 * row.low:+.1f} to" in " ".join(line.text.split())
        axis, bar = (line.find_element(CSS, part).rect for part in (".span div", ".span b"))
        ends = [(bar["x"] + w - axis["x"]) / axis["width"] * 2 - 1 for w in (0, bar["width"])]
        assert ends == pytest.approx([row.low / reach, row.high / reach], abs=0.02)


def test_the_effect_of_a_covariate_in_tiny_units_can_be_read(show):
    fit = studied.fit()
    forest = show(fit, formula="~ age").find_element(CSS, ".forest")
    power = int(forest.find_element(CSS, "sup").text)
    for row in fit.effects("~ age").query("coefficient == 'age'").itertuples():
        cells = forest.find_elements(CSS, f'[data-of="{row.topic}"] td')[1:]
        assert float(cells[0].text) == pytest.approx(row.estimate * 10 ** (2 - power), abs=0.05)
        assert all(c.get_property("scrollWidth") <= c.get_property("clientWidth") for c in cells)


def test_a_rising_topic_rises_on_the_screen_for_each_group(show):
    fit = studied.fit()
    page, rows = show(fit), studied.rows_of(fit)
    for theme, sign in (("film", 1), ("free", -1)):
        figure = page.find_element(CSS, f'.trend[data-of="{rows[theme]}"]')
        lines = figure.find_elements(CSS, "polyline")
        assert len(lines) == 2 and all(line.is_displayed() for line in lines)
        for line in lines:
            heights = [float(at.split(",")[1]) for at in line.get_attribute("points").split()]
            assert sign * (heights[5] - heights[-5]) > 10


def test_an_effect_on_which_the_chains_disagree_looks_different(show):
    fit = disputed()
    fit._saved.settings.update(planted.fit()._saved.settings)
    lines = show(fit, formula="~ side").find_elements(CSS, ".effect")
    marked = {line.get_attribute("data-of"): "\u2020" in line.text for line in lines}
    assert marked == {"0": True, "1": True, "2": False}
    dots = [line.find_element(CSS, "i").value_of_css_property("background-color") for line in lines]
    assert dots[0] == dots[2] != dots[1]
