//! The disk under both stores fills up, and later has room again.

use std::io::{ErrorKind, Write};
use std::path::{Path, PathBuf};
use std::thread;
use std::time::Duration;

use tempfile::NamedTempFile;

use crate::Fallible;
use crate::deployment::{Backend, Deployment, Plan, Side};
use crate::load::{Miss, Traffic, judge, time_until};
use crate::report::Report;

/// A disk that takes more than this is not ours to fill.
const MOST_BALLAST: usize = 256 << 20;
const PAGE: usize = 4096;
const FULL_FOR: Duration = Duration::from_secs(3);

pub(crate) fn run(report: &mut Report) -> Fallible {
    let disk = std::env::var_os("TESSERA_SMALL_DISK").map(PathBuf::from);
    let disk = disk.ok_or("run this through tests/faults.sh, which mounts a small disk")?;
    [Backend::Sqlite, Backend::Postgres]
        .into_iter()
        .try_for_each(|backend| run_on(backend, &disk, report))
}

fn run_on(backend: Backend, disk: &Path, report: &mut Report) -> Fallible {
    report.heading(format_args!("A full disk: two nodes a side on {backend:?}"));
    let deployment = Deployment::start(&Plan {
        disk: Some(disk),
        ..Plan::new(backend, 2)
    })?;
    let traffic = Traffic::at(&deployment);
    traffic.during(8, || {
        traffic.wait_for(200)?;
        let ballast = fill(disk)?;
        let is_felt = || traffic.missed(&Miss::Unavailable) > 0;
        let felt = time_until(Duration::from_secs(30), is_felt);
        thread::sleep(FULL_FOR);
        let answers = traffic.missed(&Miss::Unavailable);
        report.require(felt.is_some(), "visits answered with 503", answers);

        let last_accepted = traffic.recent_tokens();
        traffic.replay(&last_accepted);
        drop(ballast);
        // PostgreSQL stops if its write-ahead log cannot grow, and a supervisor starts it again.
        if let Ok(postgres) = deployment.postgres()
            && !postgres.is_running()
        {
            report.note("PostgreSQL", "stopped, and was started again");
            postgres.start()?;
        }
        traffic.await_recovery();
        traffic.replay(&last_accepted);
        traffic.wait_for(traffic.served() + 200)
    })?;
    let unanswered = traffic.missed(&Miss::NoAnswer);
    report.require(unanswered == 0, "visits with no answer", unanswered);
    if backend == Backend::Sqlite {
        let damage = "SELECT count(*) FROM pragma_integrity_check WHERE integrity_check <> 'ok'";
        for side in Side::BOTH {
            let found = deployment.sql(side)?.number(damage)?;
            let what = format_args!("flaws in the {}'s file", side.name());
            report.require(found == 0, what, found);
        }
    }
    judge(&traffic, false, report)
}

/// The disk is full until the file is dropped.
fn fill(disk: &Path) -> Fallible<NamedTempFile> {
    let mut ballast = NamedTempFile::new_in(disk)?;
    for _ in 0..MOST_BALLAST / PAGE {
        match ballast.write_all(&[0; PAGE]) {
            Err(error) if error.kind() == ErrorKind::StorageFull => return Ok(ballast),
            outcome => outcome?,
        }
    }
    Err(format!("{} is not a small disk", disk.display()).into())
}
