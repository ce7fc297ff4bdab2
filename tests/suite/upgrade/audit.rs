//! The trail, its checkpoints, an archive and a partner's export.

use tessera_tests::Run;

use super::sites::Sites;

pub(super) struct Made {
    /// The ids of a token whose record is archived, and of one whose record is in the store.
    tokens: [String; 2],
}

pub(super) fn make(sites: &Sites) -> Made {
    let sign_on = || {
        let issued = sites.json("token issue --dir bank --to planner --user alice");
        let [id, token] = ["id", "token"].map(|name| issued[name].as_str().unwrap());
        let mut verify = sites.tessera("token verify - --dir planner");
        verify.feed(token).exits(0);
        let export = format!("audit export {id} --dir planner");
        sites.save(&format!("{id}.json"), sites.tessera(&export).ok());
        id.to_owned()
    };
    let archived = sign_on();
    sites.json("audit archive --dir bank --before 2100-01-01T00:00:00Z --out old.jsonl");
    let stored = sign_on();
    sites.released_application("busy-day", "bank").ok();
    let checkpoint = sites.tessera("audit checkpoint --dir bank").ok();
    sites.save("checkpoint.json", checkpoint);
    Made {
        tokens: [archived, stored],
    }
}

impl Made {
    pub(super) fn check(self, sites: &Sites) {
        let verify = "audit verify --dir bank --archive old.jsonl --checkpoint checkpoint.json";
        assert_eq!(sites.json(verify)["skipped"], 0);
        for id in self.tokens {
            let trace =
                format!("audit trace {id} --dir bank --archive old.jsonl --merge {id}.json");
            let story = sites.json(&trace);
            let lines = story["events"].as_array().unwrap().iter();
            let kinds: Vec<_> = lines.map(|line| &line["event"]["kind"]).collect();
            assert_eq!(kinds, ["hand-off", "sign-on"]);
        }
        for site in ["bank", "planner", "gateway", "A1", "mint", "shop", "owner"] {
            let checkpoint = format!("audit checkpoint --dir {site}");
            sites.tessera(&checkpoint).ok();
            let verified = sites.json(&format!("audit verify --dir {site}"));
            assert_eq!(verified["whole"], true);
        }
    }
}
