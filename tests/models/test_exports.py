"""Names and labels stay text in every format, and a failed write leaves the old file."""

import csv
import errno
import io
import os
import re
import stat
from html.parser import HTMLParser

import pandas as pd
import pytest

import sm_hetero as smh
from tests.support import close

LEVELS = ["=1+1", '-2+3,"x"', "@<b>a</b>", r"*$<\input{f}&_%"]
NAME = "=<b>&_%"


@pytest.fixture
def odd(edu):
    labels = edu.Region.map(dict(enumerate(LEVELS, 1)))
    return edu.assign(g=labels, **{NAME: edu.X1}).set_axis(labels + edu.State)


def fitted(data):
    return smh.fgls(f"Y ~ Q({NAME!r}) + g + C(X2 > 320, Treatment(1))", data, groups="g").fit()


def assay(_):
    rows = pd.DataFrame({"dose": [1, 2, 4] * 4, "dead": [2, 5, 8] * 4, "g": sorted(LEVELS * 3)})
    return smh.dose_response("dead ~ dose + g", rows.assign(n=10), trials="n").fit()


PAGES = {
    "fit": lambda d: fitted(d).summary(title=NAME, yname=NAME),
    "bootstrap": lambda d: fitted(d).bootstrap(39, rng=0).summary(),
    "test": lambda d: fitted(d).breusch_pagan("g").summary(),
    "stepwise": lambda d: smh.stepwise(f"Y ~ Q({NAME!r}) + g", d).summary(),
    "subsets": lambda d: smh.best_subsets(f"Y ~ Q({NAME!r}) + g", d).summary(),
    "dose": lambda d: assay(d).summary(),
}


def tags(page):
    found, parser = set(), HTMLParser()
    parser.handle_starttag = lambda tag, _: found.add(tag)
    parser.feed(page)
    return found


def check_html(page):
    assert "b" not in tags(page) and "&lt;b&gt;" in page and "&amp;lt;" not in page


def check_latex(page):
    assert r"\input" not in page and "<b>" not in page and "$<$b$>$" in page
    page = re.sub(r"(?m)^%\\caption.*", "", page)
    assert not re.search(r"(?<!\\)[_%]|(?m:^\s*\*)", page)
    for line in page.splitlines():
        assert len(re.findall(r"(?<!\\)\$", line)) % 2 == 0
    for columns, body in re.findall(r"(?s)begin{tabular}{(\w+)}(.*?)end{tabular}", page):
        for row in body.split("\\\\")[:-1]:
            assert len(re.findall(r"(?<!\\)&", row)) == len(columns) - 1


@pytest.mark.parametrize("make", PAGES.values(), ids=PAGES)
def test_summaries(odd, make):
    page = make(odd)
    check_html(page.as_html())
    check_latex(page.as_latex())
    for cell in (cell for row in csv.reader(io.StringIO(page.as_csv())) for cell in row):
        if cell.lstrip().startswith(("=", "+", "-", "@")):
            float(cell)
    for table in page.tables:
        rows = list(csv.reader(io.StringIO(table.as_csv())))[bool(table.title) :]
        assert list(map(len, rows)) == list(map(len, table))


def test_csv_reads_back(odd):
    res = fitted(odd)
    _, coefficients, groups, _ = res.summary().tables
    read = pd.read_csv(io.StringIO(coefficients.as_csv()), index_col=0)
    assert list(read.index) == list(res.params.index) and (res.params < 0).any()
    close(read["coef"], res.params, 1e-3)
    read = pd.read_csv(io.StringIO(groups.as_csv()), skiprows=1)
    assert set(read.g) == {"'" + level for level in LEVELS[:3]} | {LEVELS[3]}


def test_one_table_of_a_summary(odd):
    for table in fitted(odd).summary().tables[1:3]:
        check_html(table._repr_html_())
        check_latex(table.as_latex_tabular())


def test_summary2(odd):
    page = fitted(odd).summary2(yname=NAME, title=NAME)
    page.add_text(NAME)
    check_html(page._repr_html_())
    check_latex(page.as_latex())
    assert f"Q({NAME!r})" in page.tables[1].index and NAME in page.as_text()


def test_what_a_notebook_shows(odd):
    res = fitted(odd)
    for shown in (res.diagnose(), smh.compare({NAME: res}), res.marginal_means("g"), assay(odd)):
        check_html(shown._repr_html_())


@pytest.fixture(params=["save", "report"])
def write(request, regional, monkeypatch):
    monkeypatch.setattr("sm_hetero.report.web.figures", lambda *_: "")  # they are slow
    return regional.save if request.param == "save" else regional.diagnose().to_html


def test_a_full_disk_leaves_the_old_file(write, tmp_path):
    resource = pytest.importorskip("resource")
    file, limits = tmp_path / "old", resource.getrlimit(resource.RLIMIT_FSIZE)
    file.write_text("precious")
    resource.setrlimit(resource.RLIMIT_FSIZE, (500, limits[1]))
    try:
        with pytest.raises(OSError, match="old") as caught:
            write(file)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert caught.value.errno == errno.EFBIG
    assert file.read_text() == "precious" and list(tmp_path.iterdir()) == [file]


@pytest.mark.skipif(os.name != "posix", reason="needs links and permissions")
def test_links_and_permissions_stay(write, tmp_path):
    file, link, new, plain = (tmp_path / name for name in ("file", "link", "new", "plain"))
    file.touch(0o600)
    plain.touch()
    link.symlink_to(file)
    write(link)
    write(str(new))
    assert link.is_symlink() and file.read_bytes() == new.read_bytes() != b""
    assert stat.S_IMODE(file.stat().st_mode) == 0o600
    assert new.stat().st_mode == plain.stat().st_mode


def test_a_missing_folder_is_named(write, tmp_path):
    with pytest.raises(FileNotFoundError, match=r"absent.file"):
        write(tmp_path / "absent" / "file")
