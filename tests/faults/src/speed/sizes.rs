//! The space that visits take in the stores.

use crate::Fallible;
use crate::deployment::{Backend, Deployment, Plan, Side};
use crate::load::Traffic;
use crate::report::Report;

const VISITS: usize = 5000;
const TABLES: [(Side, &str); 8] = [
    (Side::Bank, "tessera_pseudonyms"),
    (Side::Bank, "tessera_handoffs"),
    (Side::Bank, "tessera_audit"),
    (Side::Bank, "tessera_audit_tokens"),
    (Side::Provider, "tessera_sessions"),
    (Side::Provider, "tessera_used"),
    (Side::Provider, "tessera_pending"),
    (Side::Provider, "tessera_audit"),
];

pub(crate) fn run(backend: Backend, report: &Report) -> Fallible {
    report.heading(format_args!("Bytes a row with its indexes, on {backend:?}"));
    let deployment = Deployment::start(&Plan::new(backend, 1))?;
    // No other kind of subject stores anything for a customer.
    deployment
        .operator
        .set(Side::Bank, "partners.provider.subject random")?;
    deployment.operator.settle();
    let (traffic, started) = (Traffic::at(&deployment), std::time::Instant::now());
    traffic.during(48, || traffic.wait_for(VISITS))?;
    let (served, seconds) = (traffic.served(), started.elapsed().as_secs_f64());
    report.note(
        "hand-offs with a pull",
        format_args!("{served} in {seconds:.1} s"),
    );
    for (side, table) in TABLES {
        let mut sql = deployment.sql(side)?;
        let (bytes, rows) = (sql.bytes(table)?, sql.rows(table)?);
        report.note(
            format_args!("the {}'s {table}", side.name()),
            format_args!("{} for each of {rows} rows", bytes / rows.max(1)),
        );
    }
    Ok(())
}
