"""Three invented texts, in the layouts in which programs and databases export them."""

import csv
import io
import json

TEXTS = (
    "Lichens colonise bare granite within a decade, and their acids slowly loosen the grains.",
    "The tram network carried fewer riders after fares rose, although night services grew.",
    "Sourdough ferments faster in warm kitchens; rye flour feeds the yeast better than wheat.",
)
TITLES = ("Lichens on granite", "Fares and tram riders", "Warm sourdough ferments")
AUTHORS = ("Ames, R.; Okoro, T.; Lind, P.", "Varga, E.; Sato, M.", "Quist, H.; Bell, A.; Noor, S.")
CITED = "; ".join(
    f"Reed, K., A long survey of matter {n}, Annals of Things 4 (1990)" for n in "abcd"
)
PLACE = "Department of Applied Studies, University of Nowhere, 12 Long Road, Northtown, Freedonia"
ROWS = [
    {"n": n, "text": text, "title": title, "by": by, "cited": f"{CITED} {n}", "place": PLACE}
    for n, (text, title, by) in enumerate(zip(TEXTS, TITLES, AUTHORS, strict=True), 1)
]
for row in ROWS:
    row["start"], _, row["end"] = row["text"].partition(" the " if row["n"] == 3 else ", ")
    row["start"] += " the" if row["n"] == 3 else ","


def records(template, before="", after=""):
    return before + "".join(template.format(**row) for row in ROWS) + after


def table(*lines, delimiter=",", before=""):
    """The last of the `lines` is filled in for each text. Bars part their cells."""
    *headers, template = (line.split("|") for line in lines)
    file = io.StringIO()
    body = [[cell.format(**row) for cell in template] for row in ROWS]
    csv.writer(file, delimiter=delimiter).writerows(headers + body)
    return before + file.getvalue()


def objects(make):
    return [make(**row) for row in ROWS]


def lines_of(items):
    return "".join(json.dumps(item) + "\n" for item in items)


DAY = "2021-03-0{n} 10:15:00"
DOI = "10.5555/x.{n}"
# The name of a file, what it holds, and the pattern of its ids.
TABLES = {
    "scopus.csv": (
        table(
            "Authors|Author full names|Author(s) ID|Title|Year|Source title|Cited by|DOI|Link|"
            "Affiliations|Abstract|Author Keywords|Funding Texts|References|Document Type|EID",
            "{by}|{by}|57{n}; 58{n}|{title}|2020|Annals of Things|{n}|10.5555/x.{n}|https://x.example/"
            "{n}|{place}|{text}|one; two|{cited}|{cited}|Article|2-s2.0-{n}",
            before="\ufeff",
        ),
        "2-s2.0-{n}",
    ),
    "savedrecs.txt": (
        table(
            "PT|AU|BA|TI|SO|DE|AB|C1|FX|CR|TC|PY|DI|UT",
            "J|{by}||{title}|ANNALS|one; two|{text}|{place}|{cited}|{cited}|3|2020||WOS:00{n}",
            delimiter="\t",
        ).encode("utf-16"),
        "WOS:00{n}",
    ),
    "wos-excel.csv": (
        table(
            "Publication Type|Authors|Article Title|Source Title|Abstract|Addresses|Funding Text|"
            "Cited References|Publication Year|DOI|Pubmed Id|UT (Unique WOS ID)",
            "J|{by}|{title}|ANNALS|{text}|{place}|{cited}|{cited}|2020||3{n}|WOS:00{n}",
        ),
        "WOS:00{n}",
    ),
    "bibliometrix.csv": (
        table(
            "AU|DE|ID|C1|CR|AB|PY|TI|SO|UT|DB",
            "{by}|a|b c|{place}|{cited}|{text}|2020|{title}|A|W{n}|ISI",
        ),
        "W{n}",
    ),
    "dimensions.csv": (
        table(
            "Rank|Publication ID|DOI|PMID|Title|Abstract|Acknowledgements|Source title|PubYear|"
            "Authors|Authors (Raw Affiliation)|Times cited",
            "10{n}|pub.1{n}|10.5555/x.{n}||{title}|{text}|{cited}|Annals|2020|{by}|{place}|4",
            before='"About the data: Exported on Mar 02, 2021. Criteria: lichen in full data."\n',
        ),
        DOI,
    ),
    "lens.csv": (
        table(
            "Lens ID|Title|Date Published|Source Title|Author/s|Abstract|Fields of Study|"
            "MeSH Terms|References|Citing Works Count",
            "000-11{n}-22X|{title}|2020-01-0{n}|Annals|{by}|{text}|{place}|{place}|{cited}|2",
        ),
        "000-11{n}-22X",
    ),
    "ieee.csv": (
        table(
            "Document Title|Authors|Author Affiliations|Publication Title|Abstract|DOI|"
            "IEEE Terms|Document Identifier",
            "{title}|{by}|{place}|Annals|{text}|10.5555/x.{n}|{cited}|IEEE Journals",
        ),
        DOI,
    ),
    "zotero.csv": (
        table(
            "Key|Item Type|Publication Year|Author|Title|DOI|Abstract Note|Notes|File Attachments",
            "ABCD234{n}|journalArticle|2020|{by}|{title}||{text}|{cited}|{place}",
        ),
        "ABCD234{n}",
    ),
    "pubmed.csv": (
        table(
            "PMID|Title|Authors|Citation|First Author|Journal/Book|Publication Year|PMCID|DOI",
            "3100{n}|{text}|{by}|{place}|Ames R|Annals of Things|2020||10.5555/x.{n}",
        ),
        "3100{n}",
    ),
    "patents.csv": (
        table(
            "Publication Number|Title|Abstract|Claims|Inventors|Applicants",
            "US{n}B2|{title}|{text}|{cited}|{by}|{place}",
        ),
        None,
    ),
    "openalex.csv": (
        table(
            "id|doi|display_name|publication_year|authorships.raw_affiliation_strings|abstract",
            "https://x.example/W{n}|10.5555/x.{n}|{title}|2020|{cited}|{text}",
        ),
        "https://x.example/W{n}",
    ),
    "grants.csv": (
        table(
            "AwardNumber|Title|PrincipalInvestigator|Organization|AwardedAmountToDate|Abstract",
            "190{n}|{title}|{by}|{place}|$1{n}0,000.00|{text}",
        ),
        None,
    ),
    "qualtrics.csv": (
        table(
            "StartDate|EndDate|Progress|ResponseId|Q1|Q7",
            "Start Date|End Date|Progress|Response ID|How old are you?|What did you learn today?",
            '{"ImportId":"startDate"}|{"ImportId":"endDate"}|{"ImportId":"progress"}|'
            '{"ImportId":"_recordId"}|{"ImportId":"QID1"}|{"ImportId":"QID7_TEXT"}',
            f"{DAY}|{DAY}|100|R_a{{n}}|Neither young nor old|{{text}}",
        ),
        "R_a{n}",
    ),
    "qualtrics-two-rows.csv": (
        table(
            "StartDate|EndDate|Progress|ResponseId|Q7",
            "Start Date|End Date|Progress|Response ID|What did you learn today?",
            f"{DAY}|{DAY}|100|R_a{{n}}|{{text}}",
        ),
        "R_a{n}",
    ),
    "qualtrics-legacy.csv": (
        table(
            "V1|V2|V3|V8|V9|V10|Q7",
            "ResponseID|ResponseSet|Name|StartDate|EndDate|Finished|What did you learn today?",
            f"R_a{{n}}|Default Response Set|Anonymous|{DAY}|{DAY}|1|{{text}}",
        ),
        "R_a{n}",
    ),
    "surveymonkey.csv": (
        table(
            "Respondent ID|Collector ID|Start Date|End Date|IP Address|Do you agree?|Tell us why",
            "|||||Response|Open-Ended Response",
            f"1140{{n}}|2650|{DAY}|{DAY}||I do not agree|{{text}}",
        ),
        "1140{n}",
    ),
    "google-forms.csv": (
        table(
            "Timestamp|How satisfied are you?|What could we do better?",
            "2021/03/0{n} 10:15:00 AM GMT+1|{n}|{text}",
        ),
        None,
    ),
    "microsoft-forms.csv": (
        table(
            "ID|Start time|Completion time|Email|Name|Any other thoughts?",
            "{n}|3/{n}/21 10:15:00|3/{n}/21 10:19:00|anonymous||{text}",
        ),
        "{n}",
    ),
    "limesurvey.csv": (
        table(
            "Response ID|Date submitted|Last page|Start language|Seed|Say more.",
            f"{{n}}|{DAY}|2|en|9{{n}}7|{{text}}",
        ),
        "{n}",
    ),
    "mturk.csv": (
        table(
            "HITId|Title|Description|AssignmentId|WorkerId|Answer.story",
            "3AB|Write a story|Write us a short story about any one thing that you happen to have "
            "learned this week|3X{n}|A{n}Q|{text}",
        ),
        "3X{n}",
    ),
    "tweets.csv": (
        table(
            "user_id|status_id|created_at|screen_name|full_text|user_description",
            "7{n}|13000000000000000{n}|Tue Mar 0{n} 10:15:00 +0000 2021|ab{n}|{text}|{place}",
        ),
        "13000000000000000{n}",
    ),
    "reddit.csv": (
        table("author|subreddit_id|id|title|selftext|score", "u{n}|t5_2q|k{n}x|{title}|{text}|4"),
        "k{n}x",
    ),
    "youtube.csv": (
        table(
            "videoId|authorChannelId|commentId|publishedAt|textOriginal|likeCount",
            "v1|UC{n}|Ug{n}|2021-03-0{n}T10:15:00Z|{text}|0",
        ),
        "Ug{n}",
    ),
    "reviews.csv": (
        table("ProductId|UserId|Id|Score|Summary|Text", "B{n}|A{n}|{n}|5|{title}|{text}"),
        "{n}",
    ),
    "tickets.csv": (
        table("customer_id|agent_id|ticket_id|Subject|Description", "c{n}|a{n}|T-{n}|Help|{text}"),
        "T-{n}",
    ),
    "orders.csv": (table("user_id|order_id|feedback_id|feedback", "u{n}|o{n}|f{n}|{text}"), "f{n}"),
    "complaints.csv": (
        table(
            "Date received|Product|Consumer complaint narrative|Company|Complaint ID",
            "2021-03-0{n}|Credit card|{text}|Acme Bank|40{n}",
        ),
        "40{n}",
    ),
    "write-table.txt": (records('"{n}" "{text}" 202{n}\n', '"speech" "year"\n'), "{n}"),
    "write-table-unnumbered.txt": (records('"s{n}" "{text}"\n', '"doc_id" "text"\n'), "s{n}"),
    "write-csv2.csv": (records('"{n}";"{text}";0,{n}\n', '"";"text";"share"\n'), "{n}"),
    "one-column.csv": (table("Reasons for leaving", "{text}"), "refused: header_row"),
    "one-question.csv": (table("What did you learn on the course today?", "{text}"), None),
    "write-delim.txt": (records('s{n} "{text}"\n', "id text\n"), "s{n}"),
    "one-column.txt": (records("{text}\n", "text\n"), None),
    "one-column.tsv": (records("{text}\n", "Open comments\n"), None),
    "forum.csv": (table("id|author_bio|post", "{n}|{cited}|{text}"), "{n}"),
    "crossref.json": (
        json.dumps(
            {
                "status": "ok",
                "message": {
                    "items": objects(
                        lambda n, text, **_: {"DOI": DOI.format(n=n), "abstract": text}
                    )
                },
            }
        ),
        DOI,
    ),
    "mallet.txt": (records("d{n}\tnews\t{text}\n"), "d{n}"),
    "yelp.json": (
        lines_of(
            objects(lambda n, text, **_: {"user_id": f"u{n}", "review_id": f"r{n}", "text": text})
        ),
        "r{n}",
    ),
    "twitter.jsonl": (
        lines_of(
            objects(
                lambda n, text, place, **_: {
                    "id": n,
                    "full_text": text,
                    "user": {"id": 70 + n, "description": place},
                }
            )
        ),
        "{n}",
    ),
    "csl.json": (
        json.dumps(
            objects(
                lambda n, text, title, cited, **_: {
                    "id": f"ames{n}",
                    "title": title,
                    "author": [{"family": "Ames", "given": "R."}],
                    "abstract": text,
                    "note": cited,
                }
            )
        ),
        "ames{n}",
    ),
}
RECORDS = {
    "zotero.ris": (
        records(
            "TY  - JOUR\nTI  - {title}\nAU  - Ames, R.\nAU  - Lind, P.\nAB  - {start}\n{end}\n"
            "PY  - 2020///\nDO  - 10.5555/x.{n}\nN1  - {cited}\nER  - \n\n"
        ),
        DOI,
    ),
    "proquest-ris.txt": (
        records(
            "TY  - JOUR\r\nT1  - {title}\r\nAN  - 22{n}\r\nN2  - {text}\r\nER  -\r\n",
            "Provider: A Library\r\nContent: text/plain\r\n\r\n",
        ),
        "22{n}",
    ),
    "pubmed.nbib": (
        records(
            "PMID- 3100{n}\nOWN - NLM\nDP  - 2020 Mar\nTI  - {title}\nAB  - {start}\n      {end}\n"
            "FAU - Ames, Ruth\nAD  - {place}\nMH  - Humans\n\n"
        ),
        "3100{n}",
    ),
    "savedrecs.ciw": (
        records(
            "PT J\nAU Ames, R\n   Lind, P\nTI {title}\nAB {start}\n   {end}\nCR {cited}\n"
            "   {cited}\nPY 2020\nUT WOS:00{n}\nER\n\n",
            "\ufeffFN Clarivate Analytics Web of Science\nVR 1.0\n",
            "EF",
        ),
        "WOS:00{n}",
    ),
    "endnote.txt": (
        records(
            "%0 Journal Article\n%A Ames, R.\n%T {title}\n%D 2020\n%X {text}\n%R 10.5555/x.{n}\n\n"
        ),
        DOI,
    ),
    "pasted.txt": (records("RT\xa0Journal\nT1\xa0{title}\nAB\xa0{text}\nID\xa0{n}\n\n"), "{n}"),
    "cochrane.txt": (
        records("Record #{n} of 3\nID: CN-{n}\nTI: {title}\nAB: {text}\n\n"),
        "CN-{n}",
    ),
    "letter.rtf": (records("{text}\\par\n", "{\\rtf1\\ansi\n", "}"), "refused: RTF"),
    "refer.txt": (records("%A Ames, R.\n%A Lind, P.\n%T {title}\n%D 2020\n%X {text}\n\n"), None),
    "refworks.txt": (
        records(
            "RT Journal Article\nSR 1\nID {n}\nA1 Ames, R.\nT1 {title}\nYR 2020\nAB {text}\n\n"
        ),
        "{n}",
    ),
    "ovid.txt": (
        records("<{n}>\nUI  - 3100{n}\nTI  - {title}\nAU  - Ames R\nAB  - {text}\nYR  - 2020\n\n"),
        "3100{n}",
    ),
    "ovid-fields.txt": (
        records(
            "<{n}>\nAccession Number\n  3100{n}\nTitle\n  {title}\nAuthors\n  {by}\n"
            "Abstract\n  {text}\nYear of Publication\n  2020\n\n"
        ),
        "refused: format",
    ),
    "cranfield.all": (records(".I {n}\n.T\n{title}\n.A\n{by}\n.W\n{start}\n{end}\n"), "{n}"),
    "noteexpress.txt": (
        records(
            "{{Reference Type}}: Journal Article\n{{Title}}: {title}\n{{Abstract}}: {text}\n\n"
        ),
        None,
    ),
    "cnki.txt": (
        records(
            "SrcDatabase-来源库: 期刊\nTitle-题名: {title}\n"
            "Author-作者: {by}\nSummary-摘要: {text}\n\n"
        ),
        None,
    ),
    "proquest.txt": (
        records(
            "_" * 60 + "\n\n{title}\n\nAuthor: {by}\n\nAbstract: {text}\n\nTitle: {title}\n\n"
            "ProQuest document ID: 22{n}\n\n"
        ),
        "22{n}",
    ),
    "scopus.txt": (
        records(
            "{by}\nAUTHOR FULL NAMES: {by}\n57{n}\n{title}\n(2020) Annals, 4, pp. 1-9.\n"
            "DOI: 10.5555/x.{n}\nhttps://x.example/{n}\n\nAFFILIATIONS: {place}\nABSTRACT: {text}\n"
            "DOCUMENT TYPE: Article\nSOURCE: Scopus\n\n",
            "Scopus\nEXPORT DATE: 02 March 2021\n\n",
        ),
        DOI,
    ),
    "sciencedirect.txt": (
        records(
            "{by},\n{title},\nAnnals of Things,\nVolume 4,\n2020,\nISSN 0000-000{n},\n"
            "https://doi.org/10.5555/x.{n}.\nAbstract: {text}\nKeywords: one; two\n\n"
        ),
        "refused: format",
    ),
    "snap.txt": (
        records(
            "product/productId: B{n}\nreview/userId: A{n}\nreview/score: 5.0\n"
            "review/summary: {title}\nreview/text: {text}\n\n"
        ),
        None,
    ),
    "aminer.txt": (
        records("#*{title}\n#@{by}\n#t2020\n#cAnnals\n#index{n}\n#!{text}\n\n"),
        "refused: format",
    ),
    "library.bib": (
        records(
            "@article{{ames{n},\n  author = {{{by}}},\n  title = {{{{{title}}}}},\n  year = 2020,\n"
            '  month = mar,\n  abstract = {{{start}\n    {end}}},\n  note = "{cited}"\n}}\n\n',
            "% Encoding: UTF-8\n@string{an = {Annals}}\n",
        ),
        "ames{n}",
    ),
    "scopus-bib.txt": (
        records(
            "@ARTICLE{{Ames202{n},\nauthor={{{by}}},\ntitle={{{title}}},\nabstract={{{text}}},\n}}\n",
            "Scopus\nEXPORT DATE: 02 March 2021\n\n",
        ),
        "Ames202{n}",
    ),
    "pubmed.xml": (
        records(
            '<PubmedArticle><MedlineCitation><PMID Version="1">3100{n}</PMID><Article>'
            '<ArticleTitle>{title}</ArticleTitle><Abstract><AbstractText Label="AIM">{start}'
            "</AbstractText><AbstractText>{end}</AbstractText></Abstract></Article>"
            "</MedlineCitation><Reference><Citation>{cited}</Citation></Reference></PubmedArticle>\n",
            '<?xml version="1.0"?>\n<PubmedArticleSet>\n',
            "</PubmedArticleSet>\n",
        ),
        "3100{n}",
    ),
    "endnote.xml": (
        records(
            "<record><rec-number>{n}</rec-number><titles><title><style>{title}</style></title>"
            "</titles><abstract><style>{text}</style></abstract><notes>{cited}</notes></record>",
            '<?xml version="1.0"?><xml><records>',
            "</records></xml>",
        ),
        "{n}",
    ),
    "la010189": (
        records(
            "<DOC>\n<DOCNO> LA-{n} </DOCNO>\n<HEADLINE>\n<P>{title}</P>\n</HEADLINE>\n<TEXT>\n<P>\n"
            "{start}\n</P>\n<P>\n{end}\n</P>\n</TEXT>\n</DOC>\n"
        ),
        "LA-{n}",
    ),
    "reut2.sgm": (
        records(
            '<REUTERS TOPICS="NO" OLDID="55{n}" NEWID="{n}">\n<PLACES><D>usa</D></PLACES>\n<TEXT>\n'
            "<TITLE>{start}</TITLE>\n<BODY>{end}</BODY></TEXT>\n</REUTERS>\n",
            '<!DOCTYPE lewis SYSTEM "lewis.dtd">\n',
        ),
        "{n}",
    ),
    "wiki_00": (records('<doc id="{n}" url="u" title="{title}">\n{text}\n</doc>\n'), "{n}"),
    "posts.xml": (
        records(
            '<row Id="{n}" Score="3" Body="{text}" />\n',
            "<?xml version='1.0'?>\n<posts>",
            "</posts>",
        ),
        "{n}",
    ),
    "feed.rss": (
        records(
            "<item><title>{title}</title><guid>g{n}</guid>"
            "<description><![CDATA[{text}]]></description></item>",
            '<rss version="2.0"><channel><title>News</title>',
            "</channel></rss>",
        ),
        "g{n}",
    ),
    "pubmed-abstracts.txt": (
        records("{n}. Annals. 2020;4:1-9.\n\n{title}\n\n{by}\n\n{text}\n\nPMID: 3100{n}\n\n\n"),
        "refused: format",
    ),
    "nexis.txt": (
        records("  {n} of 3 DOCUMENTS\n\n  The Times\n\n{title}\n\nLENGTH: 14 words\n\n{text}\n\n"),
        "refused: format",
    ),
    "factiva.txt": (
        records(
            "HD {title}\nBY {by}\nWC 14 words\n"
            "PD {n} March 2021\nSN The Times\nLP {start}\n\nTD {end}\n\n"
            "AN Document T{n}\n\n"
        ),
        "refused: format",
    ),
    "mail.mbox": (
        records(
            "From a@x.example Tue Mar  2 10:15:00 2021\nFrom: a@x.example\nSubject: {title}\n"
            "Date: 2 Mar 2021\n\n{text}\n\n"
        ),
        "refused: format",
    ),
    "talk.srt": (records("{n}\n00:00:0{n},000 --> 00:00:0{n},900\n{text}\n\n"), "refused: format"),
    "parsed.conllu": (
        records(
            "# sent_id = {n}\n# text = {text}\n1\tIt\tit\tPRON\t_\t_\t2\tnsubj\t_\t_\n"
            "2\tis\tbe\tAUX\t_\t_\t0\troot\t_\t_\n\n"
        ),
        "refused: format",
    ),
}
