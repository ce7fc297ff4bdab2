//! `tessera grant`.

use jiff::{SignedDuration, Timestamp};
use tessera_delegation::{HandoffGrant, Principal, Proof, Query, Tag, Trust};
use tessera_keyring::Usage;
use tessera_keyring::testing::{self, TestSite};
use tessera_tests::{Outcome, Run as _};

use super::parties::{Parties, at};

impl Parties {
    pub(super) fn to_acme(&self, more: &[&str]) -> String {
        at(
            &self.bank,
            &[
                "grant",
                "issue",
                "--to",
                "acme",
                "--tag",
                "(reports (* set read list))",
                "--for",
                "10m",
            ],
        )
        .args(more)
        .ok()
    }

    fn to_printer(&self, held: &str, tag: &str) -> Outcome {
        at(
            &self.acme,
            &[
                "grant", "issue", "--to", "printer", "--tag", tag, "--for", "1h", "--proof", "-",
            ],
        )
        .feed(held)
    }

    pub(super) fn chain(&self) -> String {
        self.to_printer(&self.to_acme(&[]), "(reports (* set read write))")
            .exits(0)
            .says("covers only (reports read)")
            .stdout
    }

    pub(super) fn quoting_alice(&self) -> String {
        at(&self.acme, &["grant", "issue", "--to", "printer"])
            .args(["--tag", "(pull holdings)", "--for", "5m"])
            .args(["--quoting", "-alice", "--of", "bank"])
            .ok()
    }

    /// Whether the bank lets the printer use `proof` under its hand-off of `subject` to acme.
    pub(super) fn serves_printer(&self, proof: &str, subject: &str, operation: &str) -> bool {
        let (trust, now) = (
            Trust::load(self.bank.directory()).unwrap(),
            Timestamp::now(),
        );
        let acme = trust.directory().partner("acme").unwrap();
        let ends = now + SignedDuration::from_hours(1);
        let rest = proof.parse::<Proof>().unwrap().verify().unwrap();
        let printer = self.printer.directory();
        let printer = Principal::from(printer.primary_key(Usage::Signing).certificate());
        let wanted = Tag::words(["pull", operation]);
        let query = Query::new(&printer, trust.issuers(), &wanted, now, trust.revocations());
        HandoffGrant::new(&trust, acme, subject, Tag::words(["pull"]), ends)
            .through(&rest, now)
            .is_ok_and(|whole| whole.authorize(&query).is_ok())
    }

    /// "accepted", or the reason and the link.
    pub(super) fn verdict(
        &self,
        proof: impl AsRef<[u8]>,
        subject: &TestSite,
        tag: &str,
        more: &[&str],
    ) -> String {
        let mut check = at(
            &self.bank,
            &[
                "grant",
                "check",
                "-",
                "--json",
                "--tag",
                tag,
                "--subject-cert",
            ],
        );
        let outcome = check.arg(self.certificate(subject)).args(more).feed(proof);
        let answer = outcome.json();
        outcome.exits(i32::from(answer["accepted"] != true));
        answer["reason"]
            .as_str()
            .map_or("accepted".into(), |reason| {
                format!("{reason} {}", answer["link"])
            })
    }
}

#[test]
fn a_subcontractor_that_the_bank_never_pinned_speaks_for_it_within_every_link() {
    let parties = Parties::new();
    let (chain, printer) = (parties.chain(), &parties.printer);
    assert_eq!(
        parties.verdict(&chain, printer, "(reports read 2026)", &[]),
        "accepted"
    );
    assert_eq!(
        parties.verdict(&chain, printer, "(reports write)", &[]),
        "not_covered 1"
    );
    assert_eq!(
        parties.verdict(&chain, printer, "(reports list)", &[]),
        "not_covered 2"
    );
    assert_eq!(
        parties.verdict(&chain, &parties.acme, "(reports read)", &[]),
        "wrong_subject null"
    );
    let later = (Timestamp::now() + SignedDuration::from_mins(11)).to_string();
    assert_eq!(
        parties.verdict(&chain, printer, "(reports read)", &["--now", &later]),
        "expired 1"
    );
    let own_word = at(
        &parties.acme,
        &[
            "grant", "issue", "--to", "printer", "--tag", "*", "--for", "1h",
        ],
    )
    .ok();
    assert_eq!(
        parties.verdict(own_word, printer, "(reports read)", &[]),
        "unknown_issuer null"
    );
}

#[test]
fn explain_draws_the_chain_and_marks_the_link_that_falls_short() {
    let parties = Parties::new();
    let explain = |more: &[&str]| {
        at(&parties.acme, &["grant", "explain", "-"])
            .args(more)
            .feed(parties.chain())
    };
    let tree = explain(&[]).exits(0).stdout;
    assert!(
        tree.starts_with("printer (key ")
            && tree.contains("├─ link 1: ")
            && !tree.contains("SHORT"),
        "{tree}"
    );
    let tree = explain(&["--tag", "(reports list)"]).exits(1).stdout;
    assert!(
        tree.split("└─ link 2: ")
            .nth(1)
            .unwrap()
            .contains("FALLS SHORT"),
        "{tree}"
    );
    assert_eq!(
        explain(&["--json"]).json()["links"][1]["tag"],
        "(reports (* set read write))"
    );
}

#[test]
fn a_proof_is_extended_only_by_its_holder_and_only_if_it_may_be() {
    let parties = Parties::new();
    parties
        .to_printer(&parties.to_acme(&["--no-delegate"]), "(reports)")
        .exits(1)
        .says("forbids further delegation");
    parties
        .to_printer(&parties.to_acme(&[]), "(payments)")
        .exits(1)
        .says("nothing in common");
    parties
        .to_printer(&parties.chain(), "(reports)")
        .exits(1)
        .says("is held by printer");
}

#[test]
fn a_link_is_revoked_by_its_signers_list_or_by_the_owner() {
    let parties = Parties::new();
    let verdict = |chain: &str| parties.verdict(chain, &parties.printer, "(reports read)", &[]);
    let revoke =
        |site, more: &[&str], input: &str| at(site, &["grant", "revoke"]).args(more).feed(input);
    let [first, second, third] = [(); 3].map(|()| parties.chain());

    let list = revoke(&parties.acme, &["-"], &first).exits(0).stdout;
    assert_eq!(verdict(&first), "accepted");
    revoke(&parties.bank, &["--import", "-"], &list).exits(0);
    assert_eq!(
        [verdict(&first), verdict(&second)],
        ["revoked 2", "accepted"]
    );

    revoke(&parties.bank, &["-"], &second).exits(0);
    revoke(&parties.bank, &["-", "--link", "2"], &third).exits(0);
    assert_eq!(
        [verdict(&second), verdict(&third)],
        ["revoked 1", "revoked 2"]
    );
    revoke(&parties.printer, &["-"], &first)
        .exits(1)
        .says("signed no link");
}

#[test]
fn a_grant_that_requires_a_list_waits_for_one() {
    let parties = Parties::new();
    let mut issue = at(
        &parties.acme,
        &[
            "grant",
            "issue",
            "--to",
            "printer",
            "--tag",
            "*",
            "--for",
            "5m",
            "--proof",
            "-",
            "--require-list",
        ],
    );
    let chain = issue
        .feed(parties.to_acme(&["--require-list"]))
        .exits(0)
        .stdout;
    assert_eq!(
        parties.verdict(&chain, &parties.printer, "(reports read)", &[]),
        "needs_revalidation 2"
    );
    let list = at(&parties.acme, &["grant", "revoke", "--publish"]).ok();
    at(&parties.bank, &["grant", "revoke", "--import", "-"])
        .feed(list)
        .exits(0);
    assert_eq!(
        parties.verdict(&chain, &parties.printer, "(reports read)", &[]),
        "accepted"
    );
}

#[test]
fn revoking_a_certificate_voids_the_chains_through_its_key() {
    let parties = Parties::new();
    let (chain, stolen) = (
        parties.chain(),
        parties
            .acme
            .directory()
            .primary_key(Usage::Signing)
            .certificate()
            .fingerprint(),
    );
    parties
        .bank
        .edit(|editor| editor.revoke(stolen, "security", "stolen"));
    assert_eq!(
        parties.verdict(chain, &parties.printer, "(reports read)", &[]),
        "revoked 1"
    );
}

#[test]
fn a_group_is_granted_to_and_then_given_members() {
    let parties = Parties::new();
    let issue = |more: &[&str]| {
        at(
            &parties.bank,
            &[&["grant", "issue", "--tag", "(audit)", "--for", "1h"], more].concat(),
        )
    };
    let group = issue(&["--to-group", "auditors", "--no-delegate"]).ok();
    let member = issue(&["--proof", "-", "--to-key"])
        .arg(parties.certificate(&parties.printer))
        .feed(group)
        .exits(0)
        .stdout;
    assert_eq!(
        parties.verdict(member, &parties.printer, "(audit)", &[]),
        "accepted"
    );
}

#[test]
fn a_handoff_is_passed_on_for_one_user_and_one_tag() {
    let parties = Parties::new();
    let proof = parties.quoting_alice();
    assert!(!parties.serves_printer(&proof, "-alice", "holdings"));
    parties
        .bank
        .set("partners.acme.delegation.may_delegate", "true");
    assert!(parties.serves_printer(&proof, "-alice", "holdings"));
    assert!(!parties.serves_printer(&proof, "bob", "holdings"));
    assert!(!parties.serves_printer(&proof, "-alice", "payments"));
}

#[test]
fn during_a_rollover_a_handoff_is_passed_on_with_the_key_that_the_bank_knows() {
    let parties = Parties::new();
    parties
        .bank
        .set("partners.acme.delegation.may_delegate", "true");
    parties.acme.edit(|editor| {
        editor.stage(Usage::Signing, &testing::new_key("next", Usage::Signing))?;
        editor.publish(Usage::Signing)?;
        editor.confirm(Usage::Signing, "printer", "security")?;
        editor.switch(Usage::Signing, "printer")
    });
    assert!(parties.serves_printer(&parties.quoting_alice(), "-alice", "holdings"));
}

#[test]
fn a_proof_is_read_however_it_was_saved() {
    let parties = Parties::new();
    let (line, readable) = (
        parties.to_acme(&[]),
        parties.to_acme(&["--encoding", "readable"]),
    );
    let mut canonical = at(
        &parties.bank,
        &[
            "grant",
            "issue",
            "--to",
            "acme",
            "--tag",
            "*",
            "--for",
            "1m",
            "--encoding",
            "canonical",
        ],
    );
    let utf16 = format!("\u{feff}{line}")
        .encode_utf16()
        .flat_map(u16::to_le_bytes)
        .collect();
    let wrapped = line
        .as_bytes()
        .chunks(72)
        .collect::<Vec<_>>()
        .join(&b"\r\n"[..]);
    for saved in [
        canonical.output().unwrap().stdout,
        utf16,
        wrapped,
        format!("\u{feff}{}", readable.replace('\n', "\r\n")).into(),
    ] {
        assert_eq!(
            parties.verdict(saved, &parties.acme, "(reports read)", &[]),
            "accepted"
        );
    }
}

#[test]
fn bad_input_is_refused_with_its_cause() {
    let parties = Parties::new();
    let forged = parties
        .to_acme(&["--encoding", "readable"])
        .replace("list", "write");
    for (input, reason) in [
        (forged, "bad_signature null"),
        (String::new(), "malformed null"),
        ("(".repeat(5000), "too_large null"),
        ("a".repeat(5_000_000), "too_large null"),
    ] {
        assert_eq!(
            parties.verdict(input, &parties.acme, "(reports write)", &[]),
            reason
        );
    }
    let issue = |to, tag, length| {
        at(
            &parties.bank,
            &["grant", "issue", "--to", to, "--tag", tag, "--for", length],
        )
        .run()
        .exits(2)
    };
    issue("acne", "(a)", "1m").says("acme");
    issue("acme", "(a", "1m").says("`)` is missing");
    issue("acme", "(a)", "0s").says("would grant nothing");
}

#[test]
fn exported_metadata_stands_for_its_signing_key() {
    let parties = Parties::new();
    let metadata = parties.save(
        "printer.xml",
        tessera_metadata::export(&parties.printer.directory().profile()),
    );
    let proof = at(
        &parties.bank,
        &["grant", "issue", "--tag", "x", "--for", "1m", "--to-key"],
    )
    .arg(&metadata)
    .ok();
    assert_eq!(
        parties.verdict(&proof, &parties.printer, "x", &[]),
        "accepted"
    );
    at(
        &parties.bank,
        &["grant", "check", "-", "--tag", "x", "--subject-cert"],
    )
    .arg(metadata)
    .feed(proof)
    .exits(0);
}
