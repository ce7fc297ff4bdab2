//! Fills a provider's store in bulk, with copies of the rows that a real sign-on left.

use jiff::Timestamp;

use crate::Fallible;
use crate::deployment::{Deployment, Side, Sql};

const TABLES: [&str; 4] = [
    "tessera_sessions",
    "tessera_used",
    "tessera_pending",
    "tessera_audit",
];

/// Adds so many sessions, and gives the number that are live.
pub(super) fn provider(deployment: &Deployment, sessions: i64) -> Fallible<i64> {
    let mut sql = deployment.sql(Side::Provider)?;
    let (before, after): (_, &[_]) = match sql {
        Sql::Sqlite(_) => (
            "PRAGMA cache_size = -1000000",
            &["PRAGMA wal_checkpoint(TRUNCATE)"],
        ),
        Sql::Postgres(_) => ("SET work_mem = '256MB'", &["VACUUM ANALYZE", "CHECKPOINT"]),
    };
    // Its sweeps and its notary could not wait out so long a write.
    deployment.providers[0].kill();
    sql.execute(before)?;
    for table in TABLES {
        copy_a_row(&mut sql, table, sessions)?;
    }
    after
        .iter()
        .try_for_each(|statement| sql.execute(statement))?;
    deployment.providers[0].restart(0)?;
    let now = Timestamp::now().as_millisecond();
    sql.number(&format!(
        "SELECT count(*) FROM tessera_sessions WHERE expires > {now}"
    ))
}

/// Keys are random, as real ones are. Audit records go before the start of the chain, where they
/// weigh on its indexes and break nothing.
fn copy_a_row(sql: &mut Sql, table: &str, copies: i64) -> Fallible {
    let (key, token) = match sql {
        Sql::Sqlite(_) => ("randomblob(32)", "'_' || lower(hex(randomblob(20)))"),
        Sql::Postgres(_) => (
            "sha256(float8send(random()) || int4send(n))",
            "'_' || left(encode(sha256(int4send(n)), 'hex'), 40)",
        ),
    };
    let number = format!("n - 1 - {copies}");
    let columns = sql.columns(table)?;
    let values = columns.iter().map(|column| match column.as_str() {
        "id" | "subject_key" => key,
        "token" => token,
        "number" => &number,
        other => other,
    });
    let model = match table {
        "tessera_audit" => "WHERE token <> ''",
        _ => "",
    };
    sql.execute(&format!(
        "WITH RECURSIVE counter (n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM counter WHERE n < {copies}),
           model AS MATERIALIZED (SELECT * FROM {table} {model} LIMIT 1)
         INSERT INTO {table} SELECT {} FROM model CROSS JOIN counter",
        values.collect::<Vec<_>>().join(", ")
    ))
}
