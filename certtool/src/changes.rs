//! What an edit changes about a partner.

use serde_json::json;
use tessera_keyring::{Partner, Pin, Service, Usage};

use crate::report::Report;

/// Lists the differences, with `+` for what comes and `-` for what goes.
pub(crate) fn between(before: Option<&Partner>, after: Option<&Partner>) -> Report {
    let [before, after] = [before, after].map(|partner| partner.map(facts).unwrap_or_default());
    let gone = before
        .iter()
        .filter(|fact| !after.contains(fact))
        .map(|fact| ('-', "removed", fact));
    let new = after
        .iter()
        .filter(|fact| !before.contains(fact))
        .map(|fact| ('+', "added", fact));
    let mut differences: Vec<_> = gone.chain(new).collect();
    differences.sort_by_key(|(.., fact)| fact.rank);

    let mut report = Report::default();
    report.set("changes", json!([]));
    if differences.is_empty() {
        report.line("  no changes");
    }
    for (sign, change, fact) in differences {
        report.line(format_args!("  {sign} {:16}{}", fact.name, fact.value));
        report.push(
            "changes",
            json!({"change": change, "setting": fact.name, "value": fact.value}),
        );
    }
    report
}

#[derive(PartialEq)]
struct Fact {
    rank: usize,
    name: &'static str,
    value: String,
}

fn facts(partner: &Partner) -> Vec<Fact> {
    let service = |service: &Service| {
        let responses = service
            .response_url
            .as_ref()
            .map(|url| format!(", responses to {url}"));
        format!(
            "{} ({}{})",
            service.url,
            service.binding,
            responses.unwrap_or_default()
        )
    };
    let pin = |pin: &Pin| {
        format!(
            "{}  {}, until {}",
            pin.certificate.fingerprint().short(),
            pin.certificate.subject(),
            pin.certificate.not_after().strftime("%F")
        )
    };
    let pins = |usage: Usage| {
        partner
            .pins()
            .iter()
            .filter(|pin| pin.usage == usage)
            .map(pin)
            .collect::<Vec<_>>()
    };
    let preferred = partner
        .certificates(Usage::Encryption)
        .next()
        .filter(|_| partner.certificates(Usage::Encryption).count() > 1);
    let settings: [(&str, Vec<String>); 14] = [
        ("id", vec![partner.id().to_owned()]),
        ("format", vec![partner.format().to_string()]),
        (
            "environment",
            partner
                .environment()
                .iter()
                .map(ToString::to_string)
                .collect(),
        ),
        (
            "acs_url",
            partner.acs_url().iter().map(ToString::to_string).collect(),
        ),
        ("sso_url", partner.sso().into_iter().map(service).collect()),
        ("slo_url", partner.slo().into_iter().map(service).collect()),
        (
            "backchannel_url",
            partner
                .backchannel_url()
                .iter()
                .map(ToString::to_string)
                .collect(),
        ),
        (
            "allow",
            partner
                .allowances()
                .iter()
                .map(|allowance| allowance.to_string())
                .collect(),
        ),
        ("release", partner.release().to_vec()),
        (
            "contact",
            partner
                .contacts()
                .iter()
                .map(|contact| contact.name.clone())
                .collect(),
        ),
        ("signing", pins(Usage::Signing)),
        ("encryption", pins(Usage::Encryption)),
        (
            "encrypt to",
            preferred
                .iter()
                .map(|certificate| certificate.fingerprint().short())
                .collect(),
        ),
        ("tls", pins(Usage::Tls)),
    ];
    let ranked = settings.into_iter().enumerate();
    ranked
        .flat_map(|(rank, (name, values))| {
            values
                .into_iter()
                .map(move |value| Fact { rank, name, value })
        })
        .collect()
}
