import io
from pathlib import Path

import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from nbp_numpyro import load
from nbp_numpyro.cli._topics import fixed_topics_of, seed_words_of

from ..report import studied
from .test_fit import READING

pytestmark = pytest.mark.xdist_group("studied")
SEEDS = {"sport": ["match", "own goal"], "film": ["act*", "scene"]}


def printed(run):
    assert run.status == 0, run.err
    return pd.read_csv(io.StringIO(run.out))


def test_fit_takes_all_three_options_and_writes_names_as_text(nbp):
    studied.table().to_csv("study.csv", index=False)
    studied.FIXED.T.to_csv("known.tsv", sep="\t")
    Path("seeds.json").write_text(pd.Series(studied.SEEDS).to_json())
    settings = " ".join(f"--{name.replace('_', '-')} {n}" for name, n in studied.SETTINGS.items())
    options = f"--prevalence={studied.FORMULA[2:]} --seed-words seeds.json --fixed-topics known.tsv"
    run, fit = nbp(f"fit study.csv {READING} {settings} {options} --out out"), studied.fit()
    assert_array_equal(load("out/fit.nbp").topics, fit.topics)
    assert "[=1+1] dear" in run.out
    fixed, effects = studied.rows_of(fit)["fixed"], pd.read_csv("out/effects.csv")
    assert_allclose(effects[["low", "high"]], fit.effects()[["low", "high"]], rtol=1e-5)
    assert set(effects["name"][effects["topic"] == fixed]) == {"'=1+1"}
    assert pd.read_csv("out/topics.csv")["name"][fixed] == "'=1+1"
    assert pd.read_csv("out/proportions.csv").columns[1 + fixed] == f"topic_{fixed}_=1+1"
    exposures, page = fit.exposures(), Path("out/report.html").read_text()
    assert_allclose(pd.read_csv("out/exposures.csv")["high"], exposures["high"], rtol=1e-5)
    assert all(f'id="{part}"' in page for part in ("effects", "exposures", "methods"))
    assert f"<td>{exposures['estimate'][0]:,.0f}<br>" in page and "<img" not in page
    assert page.count("Likelier here") == 4


def test_effects_asks_a_saved_fit(nbp):
    fit = studied.fit()
    fit.save("out/fit.nbp")
    table = printed(nbp("effects out --over party --level 0.5 --name 0=first"))
    assert_allclose(table["low"], fit.prevalence("party", level=0.5)["low"], rtol=1e-5)
    assert table[["name", "party"]].iloc[1].tolist() == ["first", "'@right"]
    assert set(printed(nbp("effects out --formula age"))["coefficient"]) == {"Intercept", "age"}
    assert "no column 'aeg'" in nbp("effects out --formula aeg").err
    assert "Pass --over" in nbp("effects out --by party").err


def test_a_table_and_its_figure_go_into_a_paper(nbp):
    studied.fit().save("out/fit.nbp")
    run = nbp("effects out --over party --columns party,estimate --out a.tex --plot a.svg")
    assert run.status == 0 and r"\textless{}b\textgreater{}left" in Path("a.tex").read_text()
    assert ">@right</text>" in Path("a.svg").read_text()
    lines = nbp("table out topics --format markdown --columns topic,name").out.splitlines()
    assert lines[0] == "| topic | name |" and len(lines) == 6
    markers = printed(nbp("table out markers --top 2")).groupby("topic")["term"].agg(set)
    for theme, row in studied.rows_of(studied.fit()).items():
        assert len(markers[row]) == 2 and markers[row] <= set(studied.THEMES[theme])
    assert printed(nbp("table out exposures"))["estimate"].sum() == pytest.approx(9600, rel=0.02)
    assert "no column 'nmae'" in nbp("table out topics --columns nmae").err
    assert studied.FORMULA in nbp("report out --methods").out


def test_documents_and_known_topics_are_chosen_by_flags(nbp, fit_calls):
    Path("texts").mkdir()
    for name in "abcde":
        Path("texts", f"{name}.txt").write_text("Owls hunt. An owl hunts mice.")
    Path("sheet.csv").write_text("file,side,year\nd,x,1990\nc,NA,2001\nb,y,2002\na,x,2003\n")
    Path("known.csv").write_text("term,A,B,C\nhunt,1,2,3\nowl,4,5,6\n")
    line = "fit texts --metadata sheet.csv --stem --passage-length 4 --subset year>2000"
    assert "--drop-missing COLUMN" in nbp(line).err
    nbp(f"{line} --drop-missing side --fixed-topics known.csv --only-topics C,a")
    ((call),) = fit_calls
    assert call["corpus"].document_ids == ("a.txt#1", "a.txt#2", "b.txt#1", "b.txt#2")
    assert call["corpus"].vocabulary == ("hunt", "mice", "owl")
    assert call["fixed_topics"].to_dict("index") == {
        "C": {"hunt": 3, "owl": 6},
        "A": {"hunt": 1, "owl": 4},
    }
    assert "no column 'yaer' (nearest: 'year')" in nbp(f"{line} --drop-missing yaer").err


def test_a_bad_formula_stops_the_command_before_it_samples(nbp):
    run = nbp("fit docs.csv --prevalence party --out out")
    assert run.status == 1 and "no column 'party'" in run.err
    assert not Path("out").exists()


@pytest.mark.parametrize(
    "text",
    [
        "\ufeff# mine\r\nsport: match, own goal\r\n\r\nfilm = act* scene\r\n",
        "sport: match; own goal\nfilm:\tact*\tscene",
        '{"sport": ["match", "own goal"], "film": ["act*", "scene"]}',
    ],
)
def test_seed_words_come_from_a_file_or_from_flags(tmp_path, text):
    (tmp_path / "seeds").write_bytes(text.encode())
    assert seed_words_of([str(tmp_path / "seeds")]) == SEEDS
    assert seed_words_of(["sport=match,own goal", "film=act*,scene"]) == SEEDS
    with pytest.raises(ValueError, match="names 'film' twice"):
        seed_words_of([str(tmp_path / "seeds"), "film=actor"])


@pytest.mark.parametrize(
    "text",
    [
        ",dear,tax\nNA,1,2\nb,3,4\n",
        "Type\tNA\tb\ndear\t1\t3\ntax\t2\t4\n",
        "; dear ; tax;\n;;;\nNA;1,0;2;\n  \nb;3;4,0;\n",
        '"dear";"tax"\r\n"NA";1;2\r\n"b";3;4\r\n',
    ],
)
def test_a_table_of_fixed_topics_may_run_either_way(tmp_path, text):
    (tmp_path / "known").write_bytes(text.encode())
    table = fixed_topics_of(str(tmp_path / "known"), None, studied.corpus_of(studied.table()))
    assert table.T.to_dict() == {"NA": {"dear": 1, "tax": 2}, "b": {"dear": 3, "tax": 4}}
