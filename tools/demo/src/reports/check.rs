//! The exhibit's steps of `demo --check`. The wallet may be an earlier run's, so they compare.

use tessera_browser::agent::{Agent, Page};

use super::PRICE;
use crate::Outcome;
use crate::checklist::{Checklist, require, showing};

pub(super) fn run(url: &str, checklist: &mut Checklist) {
    let home = || Agent::new().get(url);
    let press_on = |page: &Page, action: &str| -> Outcome<Page> {
        let form = page.form().ok_or("the page has no form")?;
        let once = form.field("once").ok_or("the form has no id")?;
        Ok(Agent::new().post(&format!("{url}/do/{action}"), &[("once", once)])?)
    };
    let press = |action: &str| press_on(&home()?, action);
    let pays_once = |before: &Page, after: Page| {
        let (before, after) = (
            balance(before)?,
            balance(&showing(after, "Market report")?)?,
        );
        require(before == after + PRICE, || {
            format!("the balance went from {before} to {after} cents")
        })
    };

    checklist.step("an unpaid report is answered 402", || {
        showing(Agent::new().fetch(&format!("{url}/report"))?, "\"unpaid\"")
    });
    checklist.step("a report is paid from the wallet", || {
        if balance(&home()?)? < 4 * PRICE {
            press("draw")?;
        }
        pays_once(&home()?, press("report")?)
    });
    checklist.step("a lost reply is paid for once", || {
        pays_once(&home()?, press("lose")?)
    });
    checklist.step("a form that is sent twice pays once", || {
        let page = home()?;
        press_on(&page, "report")?;
        pays_once(&page, press_on(&page, "report")?)
    });
    checklist.step(
        "a double spend is caught at collection and freezes the chain",
        || {
            let findings = |page: &Page| page.body.matches("were spent twice").count();
            let before = findings(&press("visit")?);
            showing(press("twice")?, "Both providers")?;
            let page = showing(press("visit")?, ">frozen<")?;
            require(findings(&page) > before, || "it was not reported".into())
        },
    );
    checklist.step("a frozen chain gives way to a new one", || {
        pays_once(&press("draw")?, press("report")?)
    });
}

/// In cents.
fn balance(page: &Page) -> Outcome<u64> {
    let (_, rest) = page
        .body
        .split_once("id=\"balance\">$")
        .ok_or("the page has no balance")?;
    let figure = rest.split('<').next().unwrap_or_default();
    Ok(figure.replace('.', "").parse()?)
}
