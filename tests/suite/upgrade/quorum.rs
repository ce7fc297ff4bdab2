//! Shares, enrolments, lock-outs, links, and a client's kept certificate.

use tessera_tests::{Outcome, Run, wait_until};

use super::sites::Sites;

const AUTHORITIES: [&str; 2] = ["A1", "A2"];

pub(super) struct Made {
    cookie: String,
}

pub(super) fn make(sites: &mut Sites) -> Made {
    AUTHORITIES.iter().for_each(|name| sites.add(name, "https"));
    sites.introduce("A1", "A2");
    let members = AUTHORITIES.map(|name| format!("--authority {name}={}", sites.url(name, "")));
    let mut trust = String::new();
    for name in AUTHORITIES {
        let join = format!("authority join retail --dir {name} --as {name} --threshold 2");
        sites.tessera(&format!("{join} {}", members.join(" "))).ok();
        let [enrolled, _] = ["alice", "bob"].map(|user| {
            let enrol = format!("authority enrol {user} --dir {name} --password-file - --json");
            let password = format!("the secret at {name}");
            sites.tessera(&enrol).feed(password).exits(0).json()
        });
        let fingerprint = enrolled["fingerprint"].as_str().unwrap();
        trust += &format!(" --trust {name}={fingerprint}");
    }
    serve(sites);
    let fingerprint = sites.tessera("authority generate retail --dir A1").ok();
    let quorum = sites.tessera("authority export retail --dir A1").ok();
    let enlist = format!("quorum enlist - --dir planner --fingerprint {fingerprint}");
    sites.tessera(&enlist).feed(quorum).exits(0);
    let link = "quorum link alice@A1|alice@A2 --account 1001 --dir planner";
    sites.tessera(link).ok();

    let signed_in = wait_until("the planner has taken in the quorum", || {
        Some(log_in(sites, "alice", "the secret", &trust)).filter(|it| it.status == Some(0))
    });
    for _ in 0..5 {
        log_in(sites, "bob", "a guess", "").exits(1);
    }
    Made {
        cookie: signed_in.stdout,
    }
}

impl Made {
    pub(super) fn check(self, sites: &mut Sites) {
        let home = sites.url("planner", "/");
        let opens_her_account = |cookie: &str| {
            let mut page = ureq::get(&home).header("cookie", cookie.trim()).call();
            let text = page.as_mut().unwrap().body_mut().read_to_string();
            assert_eq!(text.unwrap(), "1001 none");
        };
        opens_her_account(&self.cookie);
        // No authority is running, so this is the kept certificate.
        opens_her_account(&log_in(sites, "alice", "unused", "").exits(0).stdout);

        serve(sites);
        let fresh = log_in(sites, "alice", "the secret", "--fresh");
        opens_her_account(&fresh.exits(0).stdout);
        log_in(sites, "bob", "the secret", "")
            .exits(1)
            .says("refused");
        sites.tessera("authority refresh retail --dir A2").ok();
    }
}

fn serve(sites: &mut Sites) {
    for name in AUTHORITIES {
        let [listen, backchannel] = sites.addresses(name);
        let listeners = format!("--listen {listen} --backchannel {backchannel}");
        let serve = format!("authority serve --dir {name} {listeners}");
        sites.serve(&serve, "Listening on");
    }
}

fn log_in(sites: &Sites, user: &str, password: &str, more: &str) -> Outcome {
    let secrets = AUTHORITIES.map(|name| format!("[{name}]\npassword = '{password} at {name}'\n"));
    let (url, name) = (sites.url("planner", ""), format!("{user}@A1|{user}@A2"));
    let login = format!("login {url} --name {name} --secrets - --home home {more}");
    sites.tessera(&login).feed(secrets.concat())
}
