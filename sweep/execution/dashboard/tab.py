"""Puts the page into Dask's dashboard. Dask has no public way to do so: all use of its internals is here."""

from typing import Any

from bokeh.document import Document
from distributed import Scheduler
from distributed.dashboard.components.scheduler import BOKEH_THEME, env
from distributed.dashboard.core import BokehApplication
from distributed.dashboard.scheduler import template_variables
from tornado.ioloop import IOLoop

from sweep.execution.dashboard.board import Board
from sweep.execution.dashboard.page import Page

_ROUTE = "annealing"
_REFRESH_MILLISECONDS = 1000


def _serve_page(scheduler: Scheduler, navigation: dict[str, Any], document: Document) -> None:
    page = Page()

    def refresh() -> None:
        # Each study brings a new board, and an open page follows it.
        if isinstance(board := scheduler.plugins.get(Board.name), Board):
            page.show(board)
            board.told_of_end.add(refresh_soon)

    def refresh_soon() -> None:
        document.add_next_tick_callback(refresh)

    def forget(_: object) -> None:
        if isinstance(board := scheduler.plugins.get(Board.name), Board):
            board.told_of_end.discard(refresh_soon)

    refresh()
    document.add_periodic_callback(refresh, _REFRESH_MILLISECONDS)
    document.on_session_destroyed(forget)
    page.add_to(document)
    document.title = "Dask: Annealing"
    document.theme = BOKEH_THEME
    document.template = env.get_template("simple.html")
    document.template_variables.update(navigation)


def mount(scheduler: Scheduler) -> None:
    """Add the tab, unless it is there already or the scheduler has no dashboard."""
    dashboards = [app for app in scheduler.http_application.applications if hasattr(app, "app_paths")]
    navigation = template_variables(scheduler)
    if not dashboards or any(f"/{_ROUTE}" in app.app_paths for app in dashboards):
        return
    application = BokehApplication({f"/{_ROUTE}": _serve_page}, scheduler, dashboards[0].prefix, navigation)
    scheduler.http_application.add_application(application)
    application.initialize(IOLoop.current())
    application.start()
    navigation["pages"].insert(1, _ROUTE)
