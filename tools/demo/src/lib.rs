//! `tessera demo`: a bank and its providers on loopback, built on the public APIs alone.

mod bank;
mod charts;
mod check;
mod customers;
mod database;
mod holdings;
mod operator;
mod organisation;
mod planner;
mod ports;
mod problem;
mod reports;
mod sessions;
mod stage;
mod statements;
mod vault;
mod walk;
mod website;

use std::path::PathBuf;
use std::process::ExitCode;

use self::stage::{Demo, Exhibit, Stage};
use self::walk::Walk;
use crate::failure::Failure;
use crate::{console, service, shutdown};

type StartExhibit = fn(&Stage) -> Result<Box<dyn Exhibit>, Failure>;

/// The parts of the demo beyond the hand-off.
const EXHIBITS: &[StartExhibit] = &[
    database::start,
    vault::start,
    reports::start,
    statements::start,
];

/// Run a bank and a provider on this machine, to try in a browser
#[derive(Debug, clap::Args)]
#[command(after_help = "\
Examples:
  tessera demo
  tessera demo --dir demo      # keep the trust directories, to try other commands on
  tessera demo --check --json")]
pub(crate) struct Command {
    /// Keep the keys, sessions and wallet in this folder, and use them again next time [default: a temporary folder]
    #[arg(long, value_name = "DIR")]
    dir: Option<PathBuf>,
    /// Walk through the demo without a browser, report each step and exit
    #[arg(long)]
    check: bool,
    /// Print the steps as JSON
    #[arg(long, requires = "check")]
    json: bool,
}

pub(crate) fn run(command: Command) -> Result<ExitCode, Failure> {
    let temporary;
    let root = match &command.dir {
        Some(dir) => dir.as_path(),
        None => {
            temporary = tempfile::Builder::new()
                .prefix("tessera-demo-")
                .tempdir()
                .map_err(Failure::usage)?;
            temporary.path()
        }
    };
    eprintln!("Setting up keys and pins in {}", root.display());
    let demo = Demo::start(root)?;
    if command.check {
        check(&demo, command.json)
    } else {
        serve(&demo.stage)
    }
}

fn serve(stage: &Stage) -> Result<ExitCode, Failure> {
    shutdown::wait_after(|| {
        // Log lines wait for this lock, so none comes before the address.
        let _log = std::io::stderr().lock();
        service::Options::default().start_logging();
        console::print(format_args!("Open {}/", stage.bank.url()))?;
        eprintln!(
            "Sign in as alice or bob, with the password {}. The provider is at {}/\n\
             Both sites log here. Ctrl-C stops them. In another terminal, try:\n  \
             certtool status --dir {bank}\n  \
             tessera probe --dir {bank} --to planner --user alice",
            customers::PASSWORD,
            stage.planner.url(),
            bank = stage.root.join("bank").display(),
        );
        Ok(())
    })?;
    Ok(ExitCode::SUCCESS)
}

fn check(demo: &Demo, json: bool) -> Result<ExitCode, Failure> {
    let mut walk = Walk::default();
    check::hand_off(&demo.stage, &mut walk);
    for exhibit in &demo.exhibits {
        exhibit.check(&demo.stage, &mut walk);
    }

    if json {
        console::print_json(&walk)?;
    } else {
        for step in &walk.steps {
            match &step.problem {
                None => console::print(format_args!("ok      {}", step.name))?,
                Some(problem) => console::print(format_args!("FAILED  {}: {problem}", step.name))?,
            }
        }
    }
    Ok(if walk.steps.iter().all(|step| step.ok) {
        ExitCode::SUCCESS
    } else {
        ExitCode::FAILURE
    })
}
