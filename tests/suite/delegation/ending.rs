//! Finding grants again, and ending them.

use std::fs;

use serde_json::Value;
use tessera_keyring::testing::TestSite;
use tessera_tests::{Outcome, Run as _, wait_until};

use super::agent::link_to;
use super::parties::{Parties, at};
use super::running_agent::Agent;

impl Parties {
    fn listed(&self, field: &str) -> Vec<Value> {
        let list = at(&self.bank, &["grant", "list", "--json"]).run();
        let list = list.exits(0).json();
        let grants = list["grants"].as_array().unwrap().iter();
        grants.map(|grant| grant[field].clone()).collect()
    }

    fn revoke(&self, words: &[&str]) -> Outcome {
        at(&self.bank, &["grant", "revoke"]).args(words).run()
    }

    fn acme_may_read(&self, proof: &str) -> String {
        self.verdict(proof, &self.acme, "(reports read)", &[])
    }

    fn unpin_acme(&self) {
        self.bank.edit(|editor| editor.unpin("acme", None));
    }
}

impl Agent {
    /// The link made, or the page that says why there is none.
    pub(super) fn share(&self, site: &str, page: &str, to: &str) -> Result<String, String> {
        let form = [
            ("host", site),
            ("page", page),
            ("recipient", to),
            ("length", "1h"),
        ];
        let (_, answer) = self.post("/share", &form);
        let link = answer.split_once("readonly>").ok_or(answer.clone())?.1;
        Ok(link.split_once('<').unwrap().0.replace("&#38;", "&"))
    }

    fn status_of(&self, site: &str, path: &str) -> u16 {
        self.send(&format!("GET {path}"), site, &[], &[]).0
    }
}

#[test]
fn an_id_that_was_never_issued_is_not_reported_as_revoked() {
    let parties = Parties::new();
    let proof = parties.to_acme(&[]);
    let refusal = parties.revoke(&["--id", &"ab".repeat(32)]).exits(1);
    assert_eq!(refusal.says("nothing was revoked").stdout, "");
    assert!(!parties.bank.path().join("revocations").exists());

    assert_eq!(parties.listed("state"), ["active"]);
    let id = parties.listed("id").remove(0);
    let table = at(&parties.bank, &["grant", "list"]).ok();
    assert!(
        table.contains(id.as_str().unwrap()) && table.contains("acme (key "),
        "{table}"
    );
    parties.revoke(&["--id", id.as_str().unwrap()]).exits(0);
    assert_eq!(parties.acme_may_read(&proof), "revoked 1");
    assert_eq!(parties.listed("state"), ["revoked"]);
}

#[test]
fn a_grant_is_found_by_its_copy_or_by_its_audit_record() {
    let parties = Parties::new();
    let (proof, old) = (parties.to_acme(&[]), parties.path("old.jsonl"));
    let (ids, subjects) = (parties.listed("id"), parties.listed("subject"));
    let (id, old) = (ids[0].as_str().unwrap(), old.to_str().unwrap());
    let (copies, away) = (parties.bank.path().join("grants"), parties.path("away"));

    fs::rename(&copies, &away).unwrap();
    assert_eq!(
        (parties.listed("id"), parties.listed("subject")),
        (ids.clone(), subjects)
    );
    let archive = [
        "audit",
        "archive",
        "--before",
        "2100-01-01T00:00:00Z",
        "--out",
        old,
    ];
    at(&parties.bank, &archive).ok();
    parties.revoke(&["--id", id]).exits(1);
    parties.revoke(&["--id", id, "--archive", old]).exits(0);
    assert_eq!(parties.acme_may_read(&proof), "revoked 1");

    fs::rename(&away, &copies).unwrap();
    assert_eq!(parties.listed("id"), ids);
}

#[test]
fn a_damaged_trail_keeps_no_grant_alive_and_passes_for_no_whole_list() {
    let parties = Parties::new();
    let (proof, id) = (parties.to_acme(&[]), parties.listed("id").remove(0));
    fs::remove_dir_all(parties.bank.path().join("grants")).unwrap();
    let database = rusqlite::Connection::open(parties.bank.path().join("tessera.db")).unwrap();
    database.execute("DELETE FROM tessera_audit", []).unwrap();
    let list = at(&parties.bank, &["grant", "list"]).run();
    list.exits(1).says("may lack grants");
    let revoked = parties.revoke(&["--id", id.as_str().unwrap()]);
    revoked.exits(1).says("refused from now on");
    assert_eq!(parties.acme_may_read(&proof), "revoked 1");
}

#[test]
fn the_owner_of_a_share_learns_its_id_and_revokes_it_by_the_link_itself() {
    let parties = Parties::new();
    let link = [
        "share",
        "link",
        "http://127.0.0.1:1/a",
        "--to",
        "acme",
        "--for",
        "1h",
    ];
    let made = at(&parties.bank, &link).arg("--json").run().exits(0).json();
    assert_eq!(parties.listed("id"), [made["id"].clone()]);
    let typed = made["link"].as_str().unwrap();
    let explained = at(&parties.bank, &["grant", "explain", typed]).ok();
    assert!(explained.contains(made["id"].as_str().unwrap()));
    parties
        .revoke(&[&typed[..300]])
        .exits(1)
        .says("not a whole link");
    parties.revoke(&[typed]).exits(0).says("to acme");

    let second = at(&parties.bank, &link)
        .run()
        .says("The grant's id is")
        .stdout;
    let (start, end) = second.split_at(70);
    let mailed = parties.save(
        "mail.txt",
        format!("\u{feff}<{start}\r\n{}>\r\n", end.trim()),
    );
    parties.revoke(&[mailed.to_str().unwrap()]).exits(0);
    assert_eq!(parties.listed("state"), ["revoked", "revoked"]);
}

#[test]
fn the_owner_revokes_a_link_that_was_passed_on_and_no_other() {
    let parties = Parties::new();
    let (_server, url) = parties.serve_statements();
    let (alice, bob) = (
        Agent::start(&parties, "alice"),
        Agent::start(&parties, "bob"),
    );
    let (_, site) = alice.receive(&parties, &url, &[]);
    bob.post("/key", &[]);
    for by_id in [false, true] {
        let link = alice
            .share(&site, &url, &bob.shown("id=\"key\">", "<"))
            .unwrap();
        assert_eq!(bob.post("/import", &[("link", &link)]).0, 303);
        let bobs = bob.shown("<a href=\"http://", ":");
        assert_eq!(bob.status_of(&bobs, "/"), 200);
        let explained = at(&parties.bank, &["grant", "explain", &link, "--json"])
            .run()
            .json();
        let id = ["--id", explained["links"][1]["id"].as_str().unwrap()];
        let whole = [link.as_str()];
        parties.revoke(if by_id { &id } else { &whole }).exits(0);
        wait_until("bob is refused", || {
            (bob.status_of(&bobs, "/") == 403).then_some(())
        });
        assert_eq!(alice.status_of(&site, "/"), 200);
    }
}

#[test]
fn the_agent_builds_no_link_on_a_revoked_grant() {
    let parties = Parties::new();
    let ((_server, url), agent) = (parties.serve_statements(), Agent::start(&parties, "alice"));
    let ((first, site), to) = (agent.receive(&parties, &url, &[]), "0".repeat(64));
    let revoke_and_wait = |link: &str| {
        parties.revoke(&[link.trim()]).exits(0);
        // Asked apart from the agent, which must find out for itself.
        let proof = link_to_acme(&parties, &url);
        parties.revoke(&[proof.trim()]).exits(0);
        let mut get = at(
            &parties.acme,
            &["share", "get", &url, "--proof", proof.trim()],
        );
        wait_until("the server obeys", || {
            get.run().stderr.contains("revoked").then_some(())
        });
    };
    let second = link_to(&parties, &url, &agent.shown("id=\"key\">", "<"), &[]);
    revoke_and_wait(&first);
    let refusal = agent.share(&site, &url, &to).unwrap_err();
    assert!(refusal.contains("has been revoked"), "{refusal}");

    drop(agent);
    let agent = Agent::start(&parties, "alice");
    assert_eq!(agent.shown("<span class=\"bad\">", "<"), "revoked");
    assert!(
        agent
            .post("/import", &[("link", &first)])
            .1
            .contains("has been revoked")
    );

    agent.post("/import", &[("link", &second)]);
    let link = agent.share(&site, &url, &to).unwrap();
    let explained = at(&parties.bank, &["grant", "explain", &link, "--json"]).run();
    assert_eq!(explained.exits(0).json()["denial"], Value::Null);
}

fn link_to_acme(parties: &Parties, url: &str) -> String {
    at(
        &parties.bank,
        &["share", "link", url, "--to", "acme", "--for", "1h"],
    )
    .ok()
}

#[test]
fn unpinning_a_partner_ends_its_grants_for_good() {
    let parties = Parties::new();
    let (proof, chain) = (parties.to_acme(&[]), parties.chain());
    // As with a grant that a program signed, or an earlier release.
    fs::remove_dir_all(parties.bank.path().join("grants")).unwrap();
    parties.unpin_acme();
    assert_eq!(parties.acme_may_read(&proof), "revoked 1");
    assert_eq!(
        parties.verdict(chain, &parties.printer, "(reports read)", &[]),
        "revoked 1"
    );
    assert_eq!(parties.listed("state"), ["unpinned", "unpinned"]);

    parties.bank.pin(&parties.acme);
    assert_eq!(parties.acme_may_read(&proof), "revoked 1");
    assert_eq!(parties.acme_may_read(&parties.to_acme(&[])), "accepted");
}

#[test]
fn a_running_server_refuses_a_partner_whose_name_has_gone_to_another() {
    let parties = Parties::new();
    let (_server, url) = parties.serve_statements();
    let get = |site, link: &str| at(site, &["share", "get", &url, "--proof", link.trim()]).run();
    let old = link_to_acme(&parties, &url);
    get(&parties.acme, &old).exits(0);

    parties.unpin_acme();
    let newcomer = TestSite::new("newcomer");
    let options = tessera_keyring::PinOptions::confirmed_by("test");
    let profile = newcomer.directory().profile();
    parties.bank.pin_profile("acme", &profile, options);
    wait_until("the server obeys", || {
        get(&parties.acme, &old)
            .stderr
            .contains("unpinned")
            .then_some(())
    });
    get(&newcomer, &old).exits(1);
    get(&newcomer, &link_to_acme(&parties, &url)).exits(0);
}

#[test]
fn a_pin_removed_with_a_text_editor_ends_the_grants_to_it() {
    let parties = Parties::new();
    let (proof, file) = (
        parties.to_acme(&[]),
        parties.bank.path().join("tessera.toml"),
    );
    let settings = fs::read_to_string(&file).unwrap();
    fs::write(&file, settings.split_once("[partners.acme]").unwrap().0).unwrap();
    assert_eq!(parties.acme_may_read(&proof), "revoked 1");
}

#[test]
fn what_a_partner_passed_on_does_not_come_back_when_it_is_pinned_again() {
    let parties = Parties::new();
    let allow = || {
        parties
            .bank
            .set("partners.acme.delegation.may_delegate", "true")
    };
    let proof = parties.quoting_alice();
    allow();
    assert!(parties.serves_printer(&proof, "-alice", "holdings"));
    parties.unpin_acme();
    parties.bank.pin(&parties.acme);
    allow();
    assert!(!parties.serves_printer(&proof, "-alice", "holdings"));
}
