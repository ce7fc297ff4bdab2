//! A wallet, a provider's till and the circulator's ledger.

use serde_json::Value;
use tessera_tests::Run;

use super::sites::Sites;

const BALANCE: &str = "wallet balance --wallet wallet";
const COLLECT: &str = "circulator collect --dir mint";
const SETTLE: &str = "circulator settle --dir mint --client alice --reference r1 --amount";

pub(super) struct Made {
    chain: Value,
}

pub(super) fn make(sites: &mut Sites) -> Made {
    sites.add("mint", "http");
    sites.add("shop", "http");
    sites.introduce("mint", "shop");
    sites.set("mint", "metering", "{ unit_price = 5, visit_every = '1h' }");
    for (site, partner, operation) in [("mint", "shop", "ask"), ("shop", "mint", "visit")] {
        let granted = format!("partners.{partner}.backchannel.operations");
        sites.set(site, &granted, &format!("['metering.{operation}']"));
    }
    serve(sites);
    let key = sites.tessera("wallet init --wallet wallet").ok();
    let mut certify = sites.tessera("circulator certify - --dir mint --user alice");
    let certificate = certify.feed(key).exits(0).stdout;
    let url = sites.url("mint", "");
    let draw = format!("wallet draw {url} --wallet wallet --certificate - --units 20");
    sites.tessera(&draw).feed(certificate).exits(0);

    buy(sites);
    sites.tessera(COLLECT).ok();
    sites.tessera(SETTLE).arg("10").ok();
    buy(sites);
    Made {
        chain: sites.json(BALANCE)["chains"][0]["chain"].take(),
    }
}

impl Made {
    pub(super) fn check(self, sites: &mut Sites) {
        let held = sites.json(BALANCE)["chains"][0].take();
        assert_eq!((&held["chain"], &held["worth"]), (&self.chain, &50.into()));
        let mut settle = sites.tessera(SETTLE);
        settle.arg("11").run().exits(1).says("another payment");

        serve(sites);
        // The second sale was left in the till.
        sites.tessera(COLLECT).ok();
        assert_eq!(owed(sites), 40);
        buy(sites);
        sites.tessera(COLLECT).ok();
        assert_eq!(owed(sites), 65);
        assert_eq!(sites.json(BALANCE)["chains"][0]["worth"], 25);
    }
}

fn serve(sites: &mut Sites) {
    sites.host("shop");
    let [wallets, listen] = sites.addresses("mint");
    let serve = format!("circulator serve --dir mint --listen {listen} --wallets {wallets}");
    sites.serve(&serve, "Listening on");
}

fn buy(sites: &Sites) {
    let url = sites.url("shop", "/report");
    let bought = sites.json(&format!("wallet buy {url} --wallet wallet --max-price 25"));
    assert_eq!(bought["body"], "The report");
}

fn owed(sites: &Sites) -> Value {
    sites.json("circulator statement --dir mint")["clients"][0]["balance"].take()
}
