//! Hand-offs, kept replies, logouts and the outbox.

use tessera_browser::agent::{Agent, Page};
use tessera_tests::{Daemon, Outcome, Run, wait_until};

use super::sign_on::{deliver, intercept, signed_on};
use super::sites::Sites;
use super::upstream::Upstream;

pub(super) struct Made {
    upstream: Upstream,
    /// Her browser, and her subject.
    grace: (Agent, String),
    first_reply: String,
    /// Signed out at the bank, and the planner has been told, before this token got there.
    overtaken: (Agent, Page),
    overtaken_subject: String,
    /// Signed out at the bank, and the notice is in the outbox.
    not_yet_told: Agent,
}

pub(super) fn make(sites: &mut Sites) -> Made {
    let upstream = Upstream::start();
    offer(sites, "bank", "planner", "hand-off", &upstream);
    offer(sites, "planner", "bank", "subject", &upstream);
    let servers = serve(sites);
    let (grace, subject) = signed_on(sites, "grace");
    let first = call(sites, &format!("tell --id first --subject {subject}")).exits(0);

    let (mut heidi, overtaken_subject) = signed_on(sites, "heidi");
    let token = intercept(&mut heidi, &sites.url("bank", "/tessera/go/planner"));
    heidi.post(&sites.url("bank", "/logout"), &[]).unwrap();
    wait_for_empty_outbox(sites, "bank");
    drop(servers);

    let (mut ivan, _) = signed_on(sites, "ivan");
    ivan.post(&sites.url("bank", "/logout"), &[]).unwrap();
    for (from, to) in [("bank", "planner"), ("planner", "bank")] {
        let queue =
            format!("backchannel call tell - --queue --id late --dir {from} --to {to} --subject");
        let note = format!("<Note>Queued by {from}</Note>");
        sites.tessera(&queue).arg(&subject).feed(note).exits(0);
    }
    Made {
        upstream,
        grace: (grace, subject),
        first_reply: first.stdout,
        overtaken: (heidi, token),
        overtaken_subject,
        not_yet_told: ivan,
    }
}

impl Made {
    pub(super) fn check(mut self, sites: &mut Sites) {
        let (home, (mut grace, subject)) = (sites.url("planner", "/"), self.grace);
        let (mut heidi, token) = self.overtaken;
        assert_eq!(deliver(sites, &mut heidi, &token).status, 403);
        assert_eq!(self.not_yet_told.fetch(&home).unwrap().status, 200);

        let _servers = serve(sites);
        wait_for_empty_outbox(sites, "bank");
        wait_for_empty_outbox(sites, "planner");
        assert_eq!(self.not_yet_told.fetch(&home).unwrap().status, 401);
        let seen = self.upstream.seen();
        for (from, header, whom) in [
            ("bank", "tessera-subject", &*subject),
            ("planner", "tessera-user", "grace"),
        ] {
            let note = format!("Queued by {from}");
            let delivered = seen.iter().filter(|it| it["body"].contains(&note));
            let delivered = delivered.map(|it| [&it[header], &it["idempotency-key"]]);
            assert_eq!(
                delivered.collect::<Vec<_>>(),
                [[whom, &format!("{from}/late")]]
            );
        }

        let repeated = call(sites, &format!("tell --id first --subject {subject}"));
        assert_eq!(repeated.exits(0).stdout, self.first_reply);
        assert_eq!(self.upstream.seen().len(), seen.len());

        let pull = |subject: &str| call(sites, &format!("ask --subject {subject}"));
        assert!(pull(&subject).exits(0).stdout.contains("<whom>grace "));
        pull(&self.overtaken_subject).exits(1).says("no_session");

        grace.post(&sites.url("bank", "/logout"), &[]).unwrap();
        pull(&subject).exits(1).says("no_session");
        wait_for_empty_outbox(sites, "bank");
        assert_eq!(grace.fetch(&home).unwrap().status, 401);
    }
}

/// Forwards the pull `ask` and the push `tell` to `upstream`, and grants them to `partner`.
pub(super) fn offer(sites: &Sites, site: &str, partner: &str, user: &str, upstream: &Upstream) {
    let schema = include_str!("../messaging/note.xsd");
    sites.save(&format!("{site}/note.xsd"), schema);
    for (name, kind) in [("ask", "pull"), ("tell", "push")] {
        let schemas = "request_schema = 'note.xsd', reply_schema = 'note.xsd'";
        let url = &upstream.url;
        let table =
            format!("{{ kind = '{kind}', user = '{user}', {schemas}, upstream = '{url}' }}");
        sites.set(site, &format!("backchannel.operations.{name}"), &table);
    }
    let granted = format!("partners.{partner}.backchannel.operations");
    sites.set(site, &granted, r#"["ask", "tell"]"#);
}

pub(super) fn serve_backchannel(sites: &Sites, site: &str) -> Daemon {
    let [_, address] = sites.addresses(site);
    let serve = format!("backchannel serve --dir {site} --listen {address}");
    let mut server = sites.tessera(&serve).daemon();
    server.wait_for("Listening on");
    server
}

fn serve(sites: &Sites) -> [Daemon; 2] {
    ["bank", "planner"].map(|site| serve_backchannel(sites, site))
}

/// From the planner to the bank.
fn call(sites: &Sites, words: &str) -> Outcome {
    let call = format!("backchannel call {words} - --dir planner --to bank");
    sites.tessera(&call).feed("<Note>hello</Note>")
}

fn wait_for_empty_outbox(sites: &Sites, site: &str) {
    let list = format!("backchannel outbox list --dir {site}");
    wait_until(&format!("the outbox of {site} is empty"), || {
        let waiting = sites.tessera(&list).ok();
        assert!(!waiting.contains("STUCK"), "{waiting}");
        waiting.is_empty().then_some(())
    });
}
