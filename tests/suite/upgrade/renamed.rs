//! A partner's name goes to another organisation, as the first act after the upgrade.

use tessera_tests::{Run, wait_until};

use super::messages::{offer, serve_backchannel};
use super::sites::Sites;
use super::upstream::Upstream;

pub(super) struct Made {
    upstream: Upstream,
    subject: String,
}

pub(super) fn make(sites: &mut Sites) -> Made {
    for site in ["lender", "adviser", "newcomer"] {
        sites.add(site, "http");
    }
    sites.introduce("lender", "adviser");
    sites.pin("newcomer", "lender", "lender");
    let upstream = Upstream::start();
    offer(sites, "newcomer", "lender", "subject", &upstream);
    let subject = hand_off(sites, "adviser", &upstream);
    queue(sites, &subject, "Queued by lender");
    Made { upstream, subject }
}

impl Made {
    pub(super) fn check(self, sites: &Sites) {
        let unpin = "unpin --dir lender --partner adviser --all";
        sites.certtool(unpin).ok();
        sites.pin("lender", "newcomer", "adviser");
        let subject = hand_off(sites, "newcomer", &self.upstream);
        assert_ne!(subject, self.subject);

        queue(sites, &subject, "For the newcomer");
        let _servers = ["newcomer", "lender"].map(|site| serve_backchannel(sites, site));
        let pull = |subject: &str| {
            let mut call = sites.tessera("backchannel call ask - --dir newcomer --to lender");
            call.args(["--subject", subject]).feed("<Note/>")
        };
        pull(&subject).exits(0);
        pull(&self.subject).exits(1).says("no_session");
        let got = |words: &str| {
            self.upstream
                .seen()
                .iter()
                .any(|it| it["body"].contains(words))
        };
        wait_until("its own push arrives", || {
            got("For the newcomer").then_some(())
        });
        assert!(!got("Queued by lender"));
    }
}

/// Hands alice to the site that the lender now calls `adviser`, and gives her subject.
fn hand_off(sites: &Sites, site: &str, upstream: &Upstream) -> String {
    offer(sites, "lender", "adviser", "hand-off", upstream);
    sites.set("lender", "partners.adviser.subject", "random");
    let mut issue = sites.tessera("token issue --dir lender --to adviser --user alice");
    let mut verify = sites.tessera(&format!("token verify - --json --dir {site}"));
    let accepted = verify.feed(issue.ok()).exits(0).json();
    accepted["subject"].as_str().unwrap().to_owned()
}

fn queue(sites: &Sites, subject: &str, note: &str) {
    let mut queue = sites.tessera("backchannel call tell - --queue --dir lender --to adviser");
    let note = format!("<Note>{note}</Note>");
    queue.args(["--subject", subject]).feed(note).exits(0);
}
