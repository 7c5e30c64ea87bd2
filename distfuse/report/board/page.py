"""The board as one page, which asks the service for its data and loads nothing else."""

import jinja2

from distfuse.report.parts.page import assets


def board_html() -> str:
    template = jinja2.Template(assets("board.html", package=__package__))
    return template.render(
        style=assets("maps.css") + assets("board.css", package=__package__),
        script=assets("maps.js") + assets("board.js", package=__package__),
    )
