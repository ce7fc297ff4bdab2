//! Clocks jump forward and back: on one node, on one side, and everywhere.

use std::thread;
use std::time::Duration;

use crate::Fallible;
use crate::deployment::{Backend, Deployment, Node, Plan};
use crate::load::{Browser, Miss, Traffic, judge};
use crate::report::Report;

/// In minutes.
const JUMPS: [i16; 2] = [120, -120];
/// Beyond the end of every session, and the memory of every used token.
const FAR_AHEAD: u16 = 20 * 60;
/// Enough for one of each kind.
const VISITS: usize = 20;

pub(crate) fn run(report: &mut Report) -> Fallible {
    report.heading("Clocks that jump: two nodes a side on PostgreSQL");
    let deployment = Deployment::start(&Plan::new(Backend::Postgres, 2))?;
    let traffic = Traffic::at(&deployment);
    let (banks, providers) = (&deployment.banks, &deployment.providers);
    let groups: [Vec<&Node>; 5] = [
        vec![&banks[0]],
        vec![&providers[0]],
        banks.iter().collect(),
        providers.iter().collect(),
        deployment.nodes().collect(),
    ];
    for nodes in &groups {
        for minutes in JUMPS {
            traffic.visits(VISITS);
            let used_before = traffic.recent_tokens();
            nodes.iter().try_for_each(|node| node.set_clock(minutes))?;
            traffic.replay(&used_before[..VISITS.min(used_before.len())]);
            traffic.visits(VISITS);
            nodes.iter().try_for_each(|node| node.set_clock(0))?;
            traffic.replay(&traffic.recent_tokens());
            traffic.await_recovery();
        }
    }
    refuses_while_wrong(&deployment, report)?;

    // A node sweeps the store as it starts.
    for node in [&banks[0], &providers[0]] {
        traffic.visits(VISITS);
        node.restart(FAR_AHEAD)?;
        thread::sleep(Duration::from_secs(1));
        node.set_clock(0)?;
        traffic.replay(&traffic.recent_tokens());
        traffic.await_recovery();
    }
    judge(&traffic, true, report)
}

fn refuses_while_wrong(deployment: &Deployment, report: &mut Report) -> Fallible {
    let provider = &deployment.providers[..1];
    let (mut browser, mut admitted) = (Browser::using(&deployment.banks, provider), 0);
    for minutes in JUMPS {
        provider[0].set_clock(minutes)?;
        admitted += usize::from(browser.sign_on("untimely") != Err(Miss::Refused));
    }
    report.require_none("untimely tokens not refused", admitted, JUMPS.len());
    provider[0].set_clock(0)
}
