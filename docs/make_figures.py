"""Draw the manual's figures again, by running its examples: ``python docs/make_figures.py``."""

import contextlib
import doctest
import re
from pathlib import Path

import matplotlib
from matplotlib import pyplot

DOCS = Path(__file__).resolve().parent

if __name__ == "__main__":
    matplotlib.use("agg")
    matplotlib.rcParams["savefig.dpi"] = 100
    with contextlib.chdir(DOCS / "figures"):
        for page in sorted(DOCS.glob("*.md")):
            code = "\n".join(re.findall(r"```pycon\n(.*?)```", page.read_text("utf-8"), re.DOTALL))
            if "savefig" in code:
                test = doctest.DocTestParser().get_doctest(code, {}, page.name, page.name, 0)
                # The tests check what the examples print.
                doctest.DocTestRunner().run(test, out=lambda report: None)
                pyplot.close("all")
