"""The page in a real Chromium. Every test also fails on any error in the browser's console."""

import re
import subprocess
import sys

import pytest
from playwright.sync_api import expect, sync_playwright

import seqdesign as sd
from tests.pulseq.handwritten import adc, block, pulse, trap, write
from tests.workbench.drafts import SMALL, edited
from tools.browser import find_chromium

PATIENCE_MS = 300_000  # The first design may have to compile the kernels.
MARKUP = "<img src=x onerror=alert(1)><b>bold</b>"


@pytest.fixture(scope="module")
def browser():
    if (chromium := find_chromium()) is None:
        pytest.skip("no Chromium or Chrome on PATH or in $CHROMIUM")
    expect.set_options(timeout=PATIENCE_MS)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium)


@pytest.fixture
def page(browser, workbench, study):
    """With small.toml open, and without previews."""
    page, problems = browser.new_page(viewport={"width": 1400, "height": 900}), []
    page.set_default_timeout(PATIENCE_MS)
    page.on(
        "console", lambda said: said.type in ("error", "warning") and problems.append(said.text)
    )
    page.on("pageerror", lambda error: problems.append(error.stack))
    page.on("dialog", lambda dialog: (problems.append(dialog.message), dialog.dismiss()))
    page.on(
        "request", lambda sent: sent.url.startswith(workbench.address) or problems.append(sent.url)
    )
    page.goto(workbench.address)
    page.get_by_label("Preview the image").uncheck()
    expect(page.locator("#file-name")).to_have_text("spiral.toml")
    open_file(page, "small.toml")
    expect(figure(page, "TE")).to_have_text(re.compile(r"^(5|4\.99\d|5\.00\d) ms"))
    yield page
    page.close()
    assert problems == []


def open_file(page, name):
    page.get_by_role("button", name="Open…").click()
    page.get_by_role("dialog").get_by_label("File").select_option(name)
    page.get_by_role("dialog").get_by_role("button", name="Open").click()
    expect(page.locator("#file-name")).to_have_text(name)


def field(page, key):
    return page.locator(f'[name="{key}"]')


def enter(page, key, text):
    field(page, key).fill(text)
    field(page, key).press("Enter")


def figure(page, name, card="#current:not(.stale)"):
    return page.locator(f'{card} .figures tr:has(th:text-is("{name}")) td')


def verdict(page):
    return page.locator("#verdict")


def window(page):
    return [float(page.locator(f"#{name}").input_value()) for name in ("from", "to")]


def wait_for_window_under(page, seconds):
    value = "Number(document.getElementById('{}').value)".format
    page.wait_for_function(f"() => {value('to')} - {value('from')} < {seconds}")


def failing_file(folder):
    """Five seconds with one ramp of 400 T/m/s, in block 241 at 3.6 s."""
    shot = [block(1200, rf=pulse(), z=trap(5)), block(28_800, x=trap(8), adc=adc())]
    steep = block(1000, y=trap(20, rise=50))
    return write(folder, [*shot * 120, steep, *shot * 45], "steep.seq", Name=MARKUP)


def test_changing_a_key_changes_the_card_and_the_preview_follows(page):
    expect(figure(page, "Scan time")).to_have_text("200 ms")
    page.get_by_label("Preview the image").check()
    enter(page, "contrast.tr_ms", "60")
    expect(figure(page, "Scan time")).to_have_text("300 ms")
    expect(verdict(page)).to_contain_text("PASS on siemens_prisma")
    expect(page.locator(".shortest-TE")).to_contain_text("Excitation pulse")
    expect(page.locator("#current figcaption").first).to_contain_text(re.compile(r"\d dB, SSIM"))
    assert page.locator("#current img").first.evaluate("image => image.naturalWidth") == 32
    page.get_by_role("button", name="Undo").click()
    expect(figure(page, "Scan time")).to_have_text("200 ms")
    expect(field(page, "contrast.tr_ms")).to_have_value("40")


def test_an_impossible_te_is_refused_beside_its_field_and_the_offer_works(page):
    enter(page, "contrast.te_ms", "0.5")
    refusal = page.locator('.field:has([name="contrast.te_ms"]) .refusal')
    expect(refusal).to_contain_text("0.5 ms is too short")
    expect(page.locator("#current")).to_have_class("stale")
    assert "PASS" not in page.locator("body").inner_text()
    offer = refusal.get_by_role("button").first
    shortest = offer.inner_text().removeprefix("Use ")
    offer.click()
    expect(field(page, "contrast.te_ms")).to_have_value(shortest)
    expect(figure(page, "TE")).to_have_text(f"{shortest} ms")
    expect(page.locator(".shortest-TE h2")).to_contain_text(f"{shortest} ms")
    expect(refusal).to_have_count(0)


def test_a_stale_card_never_looks_current_and_a_newer_change_wins(page):
    expect(verdict(page)).to_contain_text("PASS")
    at_the_first_key = """input => {
        input.value = "3";
        input.dispatchEvent(new Event("input"));
        return document.body.innerText;
    }"""
    assert "PASS" not in field(page, "contrast.flip_deg").evaluate(at_the_first_key)
    field(page, "trajectory.kind").select_option("best")
    enter(page, "image.matrix", "256")  # A search of a minute or more.
    expect(verdict(page)).to_have_text(re.compile(r"^(?!Working)\w.*…$"))
    expect(page.locator("#current")).to_have_class("stale")
    expect(page.locator("#out-of-date")).to_be_visible()
    assert "PASS" not in page.locator("body").inner_text()
    field(page, "trajectory.kind").select_option("radial")
    enter(page, "image.matrix", "48")
    expect(figure(page, "Field of view")).to_contain_text("48 × 48")
    expect(figure(page, "Readout")).to_contain_text("radial")


def test_a_pinned_design_stays_beside_the_next(page):
    page.get_by_role("button", name="Pin this design").click()
    enter(page, "contrast.tr_ms", "80")
    expect(figure(page, "TR")).to_have_text("80 ms")
    expect(figure(page, "TR", "#pinned")).to_have_text("40 ms")
    expect(page.locator("#pinned h2").first).to_have_text("Pinned: contrast.tr_ms = 40")
    page.get_by_role("button", name="Go back to the pinned one").click()
    expect(figure(page, "TR")).to_have_text("40 ms")


def test_a_starter_opens_on_any_scanner(page):
    page.get_by_role("button", name="New…").click()
    page.get_by_role("dialog").get_by_label("Starter").select_option("file")
    page.get_by_role("dialog").get_by_label("Scanner").select_option("ge_mr750")
    page.get_by_role("button", name="Start").click()
    expect(verdict(page)).to_contain_text("PASS on ge_mr750")
    expect(figure(page, "Readout")).to_contain_text("file")


def test_a_finding_of_a_failing_file_leads_to_its_place(page, study):
    failing_file(study)
    open_file(page, "steep.seq")
    expect(verdict(page)).to_have_text("Nothing has been checked. Choose a scanner.")
    page.locator("#file-scanner").select_option("siemens_prisma")
    expect(verdict(page)).to_contain_text("FAIL on siemens_prisma: slew")
    expect(page.locator("#viewer")).not_to_have_class(re.compile("stale"))
    steepest = "Math.max(...document.getElementById('lanes').data.find(t => t.name == 'slew.y').y)"
    assert (window(page), page.evaluate(steepest)) == ([0, 4.951], pytest.approx(400))

    page.locator("#findings").get_by_role("button", name="Fails: slew").click()
    expect(page.locator("#at-cursor")).to_contain_text("Block241")
    wait_for_window_under(page, 0.01)
    assert window(page)[0] < 3.6 < 3.6001 < window(page)[1]
    assert page.evaluate(steepest) == pytest.approx(400)
    expect(page.locator("#marked")).to_be_visible()

    page.get_by_role("tab", name="Spectrum").click()
    expect(page.locator("#spectrum-plot .shapelayer path")).to_have_count(4)
    expect(page.locator("#band-findings")).to_contain_text("540 to 640 Hz")


def test_the_mouse_zooms_pans_and_moves_the_cursor_through_k_space(page):
    page.get_by_role("tab", name="Sequence").click()
    expect(page.locator("#viewer")).not_to_have_class(re.compile("stale"))
    page.get_by_role("button", name="One excitation").click()
    wait_for_window_under(page, 0.03)
    start, stop = window(page)
    box = page.locator("#waveforms").bounding_box()
    x, y = box["x"] + 0.6 * box["width"], box["y"] + 200
    marker = "document.getElementById('kspace').data.at(-1).x[0]"
    before = page.evaluate(marker)
    page.mouse.click(x, y)
    page.wait_for_function(f"() => {marker} !== {before}")
    expect(page.locator("#at-cursor")).to_contain_text(f"k{page.evaluate(marker):.1f}, ")

    page.mouse.wheel(0, -500)
    wait_for_window_under(page, (stop - start) / 3)
    zoomed = window(page)
    assert start < zoomed[0] < zoomed[1] < stop
    page.mouse.down()
    page.mouse.move(x - 100, y, steps=2)
    page.mouse.up()
    expect(page.locator("#from")).not_to_have_value(f"{zoomed[0]}")
    assert window(page)[0] > zoomed[0]


def test_saving_keeps_the_comments_and_gives_the_bytes_of_design(page, study, tmp_path):
    page.get_by_label("Preview the image").check()
    type_and_save_at_once = """input => {
        input.value = "6.5";
        for (const name of ["input", "change"]) input.dispatchEvent(new Event(name));
        document.getElementById("save").click();
    }"""
    field(page, "contrast.te_ms").evaluate(type_and_save_at_once)
    expect(page.locator("#notice")).to_contain_text("wrote its files into out/small")
    expect(page.locator("#unsaved")).to_be_hidden()
    assert (study / "small.toml").read_text() == SMALL.replace("te_ms = 5 ", "te_ms = 6.5 ")
    command = [sys.executable, "-m", "seqdesign", "design", "small.toml", "-o", tmp_path]
    subprocess.run(command, cwd=study, check=True, capture_output=True)
    ours, designs = (
        {p.name: p.read_bytes() for p in each.iterdir()} for each in (study / "out/small", tmp_path)
    )
    assert set(ours) == {"small.seq", "kspace.npz", "preview.png", "report.html", "report.json"}
    assert [name for name in designs if ours.get(name) != designs[name]] == []


def test_a_file_that_changes_on_disk_is_followed_or_asked_about(page, study):
    path = study / "small.toml"
    path.write_text(edited(SMALL, {"contrast.tr_ms": "50"}))
    expect(figure(page, "TR")).to_have_text("50 ms")
    enter(page, "contrast.tr_ms", "70")
    expect(figure(page, "TR")).to_have_text("70 ms")
    path.write_text(theirs := SMALL + "# a colleague's note\n")
    expect(page.locator("#notice")).to_contain_text("small.toml has changed on disk.")
    for answer, expected in (
        ("Cancel", theirs),
        ("Replace", edited(SMALL, {"contrast.tr_ms": "70"})),
    ):
        page.keyboard.press("Control+s")
        expect(page.get_by_role("dialog")).to_contain_text(
            "has changed on disk since it was opened"
        )
        page.get_by_role("button", name=answer).click()
        if answer == "Replace":
            expect(page.locator("#notice")).to_contain_text("wrote its files")
        assert path.read_text() == expected


def test_a_verdict_follows_the_files_that_it_rests_on(page, study):
    (study / "site.toml").write_text('extends = "siemens_prisma"\nsmax_T_per_m_per_s = 500')
    path = failing_file(study)
    open_file(page, "steep.seq")
    page.locator("#file-scanner").select_option("site.toml")
    expect(verdict(page)).to_contain_text("PASS on site")
    (study / "site.toml").write_text('extends = "siemens_prisma"')
    expect(verdict(page)).to_contain_text("FAIL on site")
    path.write_text("cut short")
    expect(verdict(page)).to_contain_text("Not checked.")
    (study / "small.toml").write_text(edited(SMALL, {"scanner": "site.toml"}))
    open_file(page, "small.toml")
    expect(verdict(page)).to_contain_text("PASS on site")
    (study / "site.toml").write_text('extends = "siemens_prisma"\ngmax_mT_per_m = "strong"')
    expect(verdict(page)).to_contain_text("Refused. scanner")


def test_markup_in_any_name_stays_text(page, study):
    name = "<i onclick=alert(1)>a &amp; b.toml"
    (study / "site.toml").write_text(f'extends = "siemens_prisma"\nname = "{MARKUP}"')
    (study / name).write_text(
        f'# </pre>{MARKUP}\nname = "{MARKUP}"\n{edited(SMALL, {"scanner": "site.toml"})}'
    )
    open_file(page, name)
    expect(field(page, "name")).to_have_value(MARKUP)
    expect(page.locator(".refusal")).to_contain_text(MARKUP)
    enter(page, "name", "Tom &lt;b&gt; 'Jerry'")
    expect(verdict(page)).to_contain_text(f"PASS on {MARKUP}")
    expect(page.locator("#current")).to_contain_text("Tom &lt;b&gt; 'Jerry'.seq")
    assert page.title() == f"{name} · seqdesign"

    label = ("LABELSET", "1 <i>x</i>")
    write(study, [block(1000, adc=adc(), ext=[label])], "label.seq", Name=MARKUP)
    open_file(page, "label.seq")
    expect(page.locator("#lanes")).to_contain_text("<i>x</i>")
    page.get_by_role("tab", name="Card").click()
    expect(figure(page, "Name")).to_have_text(MARKUP)
    expect(page.locator("img, i, b:text-is('bold')")).to_have_count(0)


def test_it_can_be_used_with_the_keyboard_alone(page, study):
    def tab_to(selector, key="Tab"):
        for _ in range(60):
            if page.evaluate("selector => document.activeElement.matches(selector)", selector):
                return
            page.keyboard.press(key)
        pytest.fail(f"Tab never reaches {selector}")

    tab_to('[name="contrast.te_ms"]')
    expect(page.locator(".help:visible")).to_contain_text("contrast.te_ms")
    page.keyboard.type("1")
    page.keyboard.press("Enter")
    expect(page.locator(".refusal")).to_be_visible()
    tab_to(".refusal button")
    page.keyboard.press("Enter")
    expect(verdict(page)).to_contain_text("PASS")

    tab_to("#tab-card")
    page.keyboard.press("ArrowRight")
    expect(page.locator("#viewer")).not_to_have_class(re.compile("stale"))
    tab_to("#findings button")
    page.keyboard.press("Enter")
    expect(page.locator("#waveforms")).to_be_focused()
    for _ in range(10):
        page.keyboard.press("ArrowUp")
    wait_for_window_under(page, 1e-5)
    before = page.locator("#at-cursor td").first.inner_text()
    for _ in range(10):
        page.keyboard.press("ArrowRight")
    expect(page.locator("#at-cursor td").first).not_to_have_text(before)
    page.keyboard.press("Home")
    expect(page.locator("#to")).to_have_value("0.2")

    tab_to("#save-as", "Shift+Tab")
    page.keyboard.press("Enter")
    page.keyboard.press("Control+a")
    page.keyboard.type("early.toml")
    page.keyboard.press("Enter")
    expect(page.locator("#notice")).to_contain_text("wrote its files into out/early")
    assert sd.Protocol.load(study / "early.toml").contrast.te_ms < 3


def test_no_view_is_wider_than_a_narrow_screen(page):
    page.set_viewport_size({"width": 380, "height": 800})
    page.get_by_role("button", name="Pin this design").click()
    for name in ("Card", "Sequence", "Spectrum"):
        page.get_by_role("tab", name=name).click()
        expect(page.locator("[role=tabpanel]:visible .stale")).to_have_count(0)
        assert page.evaluate("document.documentElement.scrollWidth") <= 380
