import shutil

import numpy as np
import pytest

pytestmark = pytest.mark.skipif(not shutil.which("chromium"), reason="Chromium is not on the PATH")


@pytest.mark.slow
def test_the_page_works_alone_in_a_browser(reaction, tmp_path):
    found, result = reaction
    address, complaints, requests = found.save(tmp_path / "report.html").as_uri(), [], []
    with pytest.importorskip("playwright.sync_api").sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": 375, "height": 700})
        for event in "console", "pageerror", "dialog":
            page.on(event, lambda it: complaints.append(it))
        page.on("request", lambda request: requests.append(request.url))
        page.goto(address)

        assert page.locator("script").count() == 1
        assert page.locator("b").count() == 0
        assert all(
            text in page.inner_text("main") for text in ("<script>alert(1)</script>", "<b>yield", r"</td>\x00水")
        )
        assert page.evaluate("document.images.length > 8 && [...document.images].every(image => image.naturalWidth)")
        assert page.evaluate("document.documentElement.scrollWidth") == 375

        finite = np.sort(result.funs[np.isfinite(result.funs)])
        for expected in finite, finite[::-1]:
            page.get_by_role("button", name="<b>yield").click()
            cells = page.locator("#evaluations td:nth-child(3)").all_inner_texts()
            assert len(cells) == result.nfev
            assert [*map(float, cells[: len(finite)])] == pytest.approx(expected, 1e-5)

        table = page.locator("#evaluations .scroll")
        table.evaluate("it => it.scrollTo(999, 300)")
        assert table.evaluate("it => it.scrollLeft") > 100
        assert table.locator("td").first.bounding_box()["x"] == pytest.approx(table.bounding_box()["x"], abs=2)
        page.get_by_role("button", name="batch").click()
        assert table.evaluate("it => it.scrollTop") == 0
        browser.close()
    assert not complaints
    assert [url for url in requests if not url.startswith("data:")] == [address]
