//! The gateway's files, sessions, sealed and temporary passwords, and counts of wrong ones.

use base64::prelude::*;
use tessera_browser::agent::{Agent, Page};
use tessera_tests::{Run, wait_until};

use super::sign_on::customer;
use super::sites::Sites;
use super::upstream::Upstream;

const PASSWORD: &str = "Tr0ub4dor-horse-staple";
const COMMAND: &str = "gateway --config gateway/gateway.toml";

pub(super) struct Made {
    upstream: Upstream,
    logged_in: Agent,
    temporary_password: String,
    handed_off: Agent,
    account: String,
}

pub(super) fn make(sites: &mut Sites) -> Made {
    sites.add("gateway", "http");
    sites.introduce("bank", "gateway");
    sites.set("bank", "partners.gateway.release", r#"["email"]"#);
    let (upstream, [listen, backchannel]) = (Upstream::start(), sites.addresses("gateway"));
    let mut settings = format!(
        "directory = '.'\nlisten = '{listen}'\nbackchannel_listen = '{backchannel}'\nworkers = 1\n\
         [login]\nusers = 'users.toml'\n"
    );
    for (name, identity) in [("who", "headers"), ("own", "basic"), ("lent", "basic")] {
        let url = &upstream.url;
        settings += &format!(
            "[applications.{name}]\nurl = '/{name}/'\nupstream = '{url}/{name}/'\nidentity = '{identity}'\n"
        );
    }
    settings += "from = ['@login']\n[applications.lent.sql]\ndatabase = 'sqlite:app.db'\nhash = 'sha256'\n\
        add = 'INSERT INTO passwords VALUES (:user, :hash)'\nremove = 'DELETE FROM passwords WHERE hash = :hash'\n";
    sites.save("gateway/gateway.toml", settings);
    let table = "CREATE TABLE passwords (name, hash)";
    register(sites).execute_batch(table).unwrap();
    for name in ["alice", "bob"] {
        let mut set = sites.tessera(&format!("gateway user set {name} --password-file -"));
        set.current_dir(sites.path("gateway"));
        set.feed(PASSWORD).exits(0);
    }
    sites.serve(COMMAND, "Listening on");

    let (mut logged_in, _) = log_in(sites, "alice", PASSWORD);
    visit(sites, &mut logged_in, "/lent/");
    let temporary_password = upstream.last("authorization");
    (0..5).for_each(|_| drop(log_in(sites, "bob", "a guess")));

    let go = sites.url("bank", "/tessera/go/gateway?return_to=/who/");
    let handed_off = wait_until("the bank has taken in the new pin", || {
        let mut judy = customer(sites, "judy");
        let page = judy.get(&go).unwrap();
        (page.status == 200
            && upstream
                .seen()
                .pop()?
                .contains_key("tessera-attribute-email"))
        .then_some(judy)
    });
    Made {
        account: upstream.last("tessera-account"),
        upstream,
        logged_in,
        temporary_password,
        handed_off,
    }
}

impl Made {
    pub(super) fn check(mut self, sites: &mut Sites) {
        sites.serve(COMMAND, "Listening on");
        let last = |header| self.upstream.last(header);
        visit(sites, &mut self.handed_off, "/who/");
        assert_eq!(last("tessera-account"), self.account);
        assert_eq!(last("tessera-attribute-email"), "judy@mail.example");
        // A new token gives the same pseudonym.
        let go = sites.url("bank", "/tessera/go/gateway?return_to=/who/");
        assert_eq!(customer(sites, "judy").get(&go).unwrap().status, 200);
        assert_eq!(last("tessera-account"), self.account);

        visit(sites, &mut self.logged_in, "/own/");
        let own = BASE64_STANDARD.encode(format!("alice:{PASSWORD}"));
        assert_eq!(last("authorization"), format!("Basic {own}"));
        visit(sites, &mut self.logged_in, "/lent/");
        assert_eq!(last("authorization"), self.temporary_password);

        let count = "SELECT count(*) FROM passwords";
        let lent = || register(sites).query_row(count, [], |row| row.get::<_, i64>(0));
        assert_eq!(lent().unwrap(), 1);
        let logout = sites.url("gateway", "/tessera/logout");
        let page = self.logged_in.get(&logout).unwrap();
        self.logged_in.submit(&page, &[]).unwrap();
        wait_until("the temporary password is removed", || {
            lent().ok().filter(|count| *count == 0)
        });

        visit(sites, &mut log_in(sites, "alice", PASSWORD).0, "/own/");
        assert_eq!(log_in(sites, "bob", PASSWORD).1.status, 429);
    }
}

fn log_in(sites: &Sites, name: &str, password: &str) -> (Agent, Page) {
    let mut browser = Agent::new();
    let form = browser.get(&sites.url("gateway", "/tessera/sign-in"));
    let page = browser.submit(&form.unwrap(), &[("user", name), ("password", password)]);
    (browser, page.unwrap())
}

#[track_caller]
fn visit(sites: &Sites, browser: &mut Agent, path: &str) {
    let page = browser.get(&sites.url("gateway", path)).unwrap();
    assert!(page.body.starts_with("<Answer>"), "{page:?}");
}

fn register(sites: &Sites) -> rusqlite::Connection {
    rusqlite::Connection::open(sites.path("gateway/app.db")).unwrap()
}
