//! Test vectors: the tokens as files, for a partner's own test suite.

use std::path::Path;

use jiff::Timestamp;
use serde_json::{Value, json};
use tessera_keyring::{Readers, write_file};

use crate::case::{Case, Trial};
use crate::error::Error;
use crate::forge::{DECOY_SUFFIX, Forge, Made, Token};

/// What a correct receiver does with a token.
enum Expect {
    Accept,
    Refuse,
    /// Accepts it the first time only.
    AcceptOnce,
    /// Refuses it, or reports this subject and no other.
    RefuseOrSubject(String),
}

/// Returns how many were written. Each case in `named` must have one, or nothing is written.
pub(crate) fn write(
    forge: &Forge,
    issuer: &str,
    now: Timestamp,
    cases: &[&'static Case],
    named: &[&'static Case],
    folder: &Path,
) -> Result<usize, Error> {
    for case in named {
        let why = match vector(forge, case.trial) {
            Some(Ok(_)) => continue,
            Some(Err(outcome)) => outcome.detail,
            None => "only a live run can try it".to_owned(),
        };
        return Err(Error::NoVector { case: case.id, why });
    }
    std::fs::create_dir_all(folder).map_err(|cause| Error::Write {
        path: folder.to_owned(),
        cause,
    })?;
    let (mut vectors, mut skipped) = (Vec::new(), Vec::new());
    // Numbers count the whole catalogue, so that a file's name does not depend on the selection.
    for (number, case) in (1..)
        .zip(crate::cases())
        .filter(|(_, case)| cases.iter().any(|wanted| wanted.id == case.id))
    {
        match vector(forge, case.trial) {
            None => {}
            Some(Err(outcome)) => skipped.push(json!({"id": case.id, "detail": outcome.detail})),
            Some(Ok((token, expect))) => {
                let file = format!("{number:02}-{}.txt", case.id);
                save(folder, &file, &token.value())?;
                vectors.push(describe(case, &file, expect));
            }
        }
    }
    let count = vectors.len();
    let index = json!({
        "version": 1,
        "now": now,
        "format": forge.partner().format().to_string(),
        "field": forge.form("").first().map(|(name, _)| name),
        "issuer": issuer,
        "audience": forge.partner().id(),
        "recipient": forge.recipient(),
        "subject": forge.subject(),
        "vectors": vectors,
        "skipped": skipped,
    });
    save(folder, "vectors.json", &format!("{index:#}"))?;
    Ok(count)
}

/// Cases that are about the browser, the timing or the back channel have none.
fn vector(forge: &Forge, trial: Trial) -> Option<Made<(Token, Expect)>> {
    let good = || forge.blank()?.finish();
    let (token, expect) = match trial {
        Trial::FirstControl => (good(), Expect::Accept),
        Trial::Good(make) => (make(forge), Expect::Accept),
        Trial::Bad(make) => (make(forge), Expect::Refuse),
        Trial::Wrapped(make) => (
            forge
                .decoy_claims(false)
                .and_then(|genuine| make(forge, genuine)),
            Expect::Refuse,
        ),
        Trial::Comment => (
            forge.comment_in_subject(),
            Expect::RefuseOrSubject(format!("{}{DECOY_SUFFIX}", forge.subject())),
        ),
        Trial::Replay => (good(), Expect::AcceptOnce),
        Trial::LastControl
        | Trial::ReplayReencrypted
        | Trial::ConcurrentReplay
        | Trial::ReturnAddress(_)
        | Trial::PostedFrom(_)
        | Trial::Channel(_) => {
            return None;
        }
    };
    Some(token.map(|token| (token, expect)))
}

fn describe(case: &Case, file: &str, expect: Expect) -> Value {
    let mut entry = json!({"id": case.id, "file": file, "title": case.title});
    entry["expect"] = match expect {
        Expect::Accept => "accept",
        Expect::Refuse => "refuse",
        Expect::AcceptOnce => "accept-once",
        Expect::RefuseOrSubject(subject) => {
            entry["subject"] = subject.into();
            "refuse-or-subject"
        }
    }
    .into();
    entry
}

/// Atomically, and readable by the owner alone: the good tokens are live until they expire.
fn save(folder: &Path, name: &str, line: &str) -> Result<(), Error> {
    Ok(write_file(
        folder.join(name),
        format!("{line}\n").as_bytes(),
        Readers::Owner,
    )?)
}
