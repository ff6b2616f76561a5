import base64

import pytest
from hypothesis import given
from hypothesis import strategies as st

from dos_petsc.errors import RunError
from dos_petsc.estimates import Analysis
from dos_petsc.io.store import Samples
from dos_petsc.report import write_report
from dos_petsc.report.chapters import chapters
from dos_petsc.report.findings import Findings
from dos_petsc.report.page import compose
from support.reports import Page, canonical_findings, ensemble_findings, small_run

MARKUP = "</style></title><b id='x'>&lt;\"bold\"</b><!--"


def page_of(findings):
    return Page(compose(findings, chapters(findings), lambda plot: "data:,"))


def write(directory, findings):
    write_report(directory, findings.run, findings.analysis, findings.samples)
    return Page((directory / "report.html").read_text())


def test_it_opens_with_the_warnings_and_the_best_result():
    findings = canonical_findings(ffa=3, number=6)
    findings.analysis.warnings.append("Take care.")
    texts = page_of(findings).texts
    order = ["Take care.", "At fixed net quark number, by number", "-3.600(50)", "9 to 12"]
    order += ["unresolved", "The results of ffa", "6 to 12"]
    assert sorted(order, key=texts.index) == order


@given(st.text(min_size=1) | st.just(MARKUP))
def test_users_text_stays_text(text):
    def page_with(words):
        findings = ensemble_findings(words, [1.0, 2.0])
        findings.analysis.warnings.append(words)
        findings.samples.sessions.append({"solver_options": {words: words}})
        return page_of(findings)

    page = page_with(text)
    assert [tag for tag, _ in page.tags] == [tag for tag, _ in page_with("plain").tags]
    assert page.texts.count(text) >= 3


def test_a_file_name_stays_text():
    gauge = {"field": "files", "files": f"/{MARKUP}"}
    page = page_of(Findings(small_run(gauge=gauge, canonical={}), Analysis()))
    assert "b" not in [tag for tag, _ in page.tags]
    assert any(text.endswith(MARKUP) for text in page.texts)


def test_the_test_of_the_action_has_a_pull_named_as_a_key_of_the_run_file():
    findings = canonical_findings(spectral=6)
    findings.analysis.diagnostics["schwinger_dyson"] = {"files": 9, "pulls": {"quarks": -0.88}}
    assert {"pulls.quarks", "-0.88"} <= set(page_of(findings).texts)


def test_a_run_with_no_samples_says_so(tmp_path):
    run = small_run(grand_canonical={"mu": 0.1})
    page = write(tmp_path, Findings(run, Analysis(), Samples(run, {}, finished=False)))
    assert "There is no result yet." in page.texts
    assert "Grand canonical density of states (unfinished)" in page.texts


def test_the_page_holds_its_pictures_and_only_its_own_old_ones_go(tmp_path):
    page = write(tmp_path, ensemble_findings("old", [1.0, 2.0]))
    (source,) = page.values("img", "src")
    saved = (tmp_path / "figures/history_observable_old.png").read_bytes()
    assert base64.b64decode(source.removeprefix("data:image/png;base64,")) == saved
    (tmp_path / "figures/mine.png").touch()
    page = write(tmp_path, ensemble_findings("new", [1.0, 2.0]))
    linked = {link for link in page.values("a", "href") if not link.startswith("#")}
    assert linked == {f"figures/history_observable_new.{suffix}" for suffix in ("pdf", "png")}
    found = {f"figures/{path.name}" for path in (tmp_path / "figures").iterdir()}
    assert found == linked | {"figures/mine.png"}


def test_a_folder_that_cannot_be_made_is_explained(tmp_path):
    (tmp_path / "figures").touch()
    with pytest.raises(RunError, match=r"cannot write .*figures"):
        write(tmp_path, ensemble_findings("loop", [1.0, 2.0]))
