//! Grants, revocations, and an agent's key and links.

use serde_json::Value;
use tessera_tests::Run;

use super::sites::Sites;
use crate::delegation::running_agent::Agent;

pub(super) struct Made {
    /// The agent's name for the file server.
    host: String,
    /// Of the grant that the agent holds.
    id: String,
}

pub(super) fn make(sites: &mut Sites) -> Made {
    sites.add("owner", "http");
    sites.introduce("owner", "planner");
    for name in ["kept", "revoked"] {
        let issue = format!("grant issue --dir owner --to planner --for 1h --tag ({name})");
        sites.save(&format!("{name}.proof"), sites.tessera(&issue).ok());
    }
    sites.tessera("grant revoke revoked.proof --dir owner").ok();

    sites.save("documents/may.txt", "The May statement");
    let agent = Agent::run(sites.tessera(""), &sites.path("agent"));
    agent.post("/key", &[]);
    let (url, key) = (sites.url("owner", "/"), agent.shown("id=\"key\">", "<"));
    let link = format!("share link {url} --dir owner --to-key {key} --for 1h --bare");
    let proof = sites.tessera(&link).ok();
    agent.post("/import", &[("link", &proof), ("page", &url)]);
    let explained = sites.tessera("grant explain - --json").feed(proof).json();
    Made {
        host: agent.shown("<a href=\"http://", ":"),
        id: explained["links"][0]["id"].as_str().unwrap().to_owned(),
    }
}

impl Made {
    pub(super) fn check(self, sites: &mut Sites) {
        assert_eq!(check(sites, "kept")["accepted"], true);
        assert_eq!(check(sites, "revoked")["reason"], "revoked");

        let [listen, _] = sites.addresses("owner");
        let serve = format!("share serve --dir owner --root documents --listen {listen}");
        sites.serve(&serve, "Serving");
        let agent = Agent::run(sites.tessera(""), &sites.path("agent"));
        let fetch = || agent.send("GET /may.txt", &self.host, &[], &[]);
        assert!(fetch().1.ends_with("The May statement"));

        let listed = sites.json("grant list --dir owner")["grants"].take();
        let state = |tag: &str| {
            let mut grants = listed.as_array().unwrap().iter();
            grants
                .find(|it| it["tag"].as_str().unwrap().starts_with(tag))
                .unwrap()["state"]
                .clone()
        };
        assert_eq!(
            ["(kept", "(revoked", "(files"].map(state),
            ["active", "revoked", "active"]
        );
        let mut revoke = sites.tessera("grant revoke --dir owner --id");
        revoke.arg(&self.id).ok();
        tessera_tests::wait_until("the grant is refused", || (fetch().0 == 403).then_some(()));

        sites
            .certtool("unpin --partner planner --all --dir owner")
            .ok();
        assert_eq!(check(sites, "kept")["reason"], "revoked");
    }
}

fn check(sites: &Sites, name: &str) -> Value {
    let check = format!("grant check {name}.proof --dir owner --tag ({name}) --json");
    let mut check = sites.tessera(&check);
    check.args(["--subject-cert", "planner.xml"]).run().json()
}
