def test_the_report_leads_with_the_verdict_and_needs_no_other_file(net1_result, tmp_path):
    page = (net1_result.save(tmp_path) / "report.html").read_text(encoding="utf-8")
    body = page[page.index("<body>") :]
    assert body.index(f"{net1_result.summary['in_band_percent']:.2f}% of the delivered water") < body.index("<table>")
    assert page.count("src=") == page.count('src="data:image/png') == 2
    assert "not a certified safety system" in page
