"""The page in headless Chromium."""

import re

import pytest
from page_client import CHROMIUM, chromium_page, svdro_view

pytestmark = pytest.mark.skipif(CHROMIUM is None, reason="the browser test needs chromium on the PATH")


def test_a_goal_that_is_typed_into_the_page_is_reached(puck_file):
    with svdro_view(puck_file) as (_, url), chromium_page(900, 480) as page:
        fetched, errors = [], []
        page.on("request", lambda request: fetched.append(request.url))
        page.on("websocket", lambda socket: fetched.append(socket.url.replace("ws", "http", 1)))
        page.on("pageerror", lambda error: errors.append(error))
        page.set_default_timeout(180_000)
        page.goto(f"{url}/?fixedDpr=0.25")  # there are fewer pixels to draw in software

        page.get_by_text("At the goal").wait_for()
        page.get_by_label("Goal (m)").fill("-0.25")
        page.wait_for_function(
            "() => Math.abs(window.__viserMutable.nodeRefFromName['/bodies/0'].position.x + 0.25) < 0.02"
        )
        page.get_by_text("At the goal").wait_for()

        assert page.get_by_text("Goal of <b>puck</b>").is_visible()
        assert (
            page.get_by_text("<b>puck</b>.mass (kg)").count() and not page.locator("b:text('puck')").count()
        )
        assert page.locator(".tabler-icon-adjustments").count()  # the share button's neighbour
        assert not page.locator(".tabler-icon-share, .tabler-icon-share-2").count()
        assert url in "".join(fetched)
        assert [each for each in fetched if not re.match(rf"data:|(blob:)?{re.escape(url)}", each)] == []
        assert errors == []
