<?xml version="1.0" encoding="UTF-8"?>
<testsuites>
  <testsuite name="tessera probe: {{ report.partner }}" timestamp="{{ report.started.strftime("%Y-%m-%dT%H:%M:%S") }}" tests="{{ report.cases.len() + report.not_run.len() }}" failures="{{ report.count(Verdict::Fail) }}" errors="{{ report.count(Verdict::Inconclusive) }}" skipped="{{ report.count(Verdict::Skipped) + report.not_run.len() }}">
    {%- for finding in report.cases %}
    <testcase classname="{{ finding.case.group.title() }}" name="{{ finding.case.id }}">
      {%- match finding.verdict %}
      {%- when Verdict::Pass %}
      {%- when Verdict::Skipped %}<skipped message="{{ finding.detail }}"/>
      {%- when Verdict::Inconclusive %}<error message="{{ finding.detail }}">{{ finding.evidence.join("\n") }}</error>
      {%- when Verdict::Fail %}<failure message="{{ finding.detail }}">Sent: {{ finding.case.title }}
Risk: {{ finding.case.risk }}
Fix: {{ finding.case.fix }}
{{ finding.evidence.join("\n") }}</failure>
      {%- endmatch -%}
    </testcase>
    {%- endfor %}
    {%- for case in report.not_run %}
    <testcase classname="{{ case.group.title() }}" name="{{ case.id }}"><skipped message="not run: left out of this run"/></testcase>
    {%- endfor %}
  </testsuite>
</testsuites>
