//! `tessera authority status`.

use serde_json::{Value, json};
use tessera_authority::{Holding, Mandate};
use tessera_cli::{Dir, Failure, Json, Result, console};
use tessera_keyring::Directory;
use tessera_threshold::Share;

/// Check this authority's shares, and list them and the mandates it has accepted
///
/// Exits with status 1 if a share is damaged.
#[derive(Debug, clap::Args)]
#[command(after_help = "Examples:\n  tessera authority status --dir a1")]
pub(crate) struct Status {
    #[command(flatten)]
    dir: Dir,
    #[command(flatten)]
    json: Json,
}

impl Status {
    pub(super) fn run(self) -> Result {
        let directory = self.dir.public()?;
        let (name, tls) = (
            directory.authority().name(),
            directory.tls_server_key().certificate().fingerprint(),
        );
        let mut lines = vec![format!(
            "Authority {}, whose users trust fingerprint {tls}",
            name.unwrap_or("(not named yet)")
        )];
        let (mut quorums, mut mandates, mut sound) = (Vec::new(), Vec::new(), true);
        for name in directory.quorums().keys() {
            let (line, json) = describe(&directory, name).unwrap_or_else(|problem| {
                sound = false;
                (
                    format!("DAMAGED: {problem}"),
                    json!({ "name": name, "problem": problem.to_string() }),
                )
            });
            lines.push(format!("Quorum {name}: {line}"));
            quorums.push(json);
        }
        for bank in directory.partners() {
            if let Some(audiences) = Mandate::accepted(&directory, bank)? {
                let ids: Vec<_> = audiences
                    .iter()
                    .map(|audience| audience.id.as_str())
                    .collect();
                lines.push(format!(
                    "Signs the tokens of {} for {}",
                    bank.name(),
                    console::printable(&ids.join(", "))
                ));
                mandates.push(json!({ "bank": bank.name(), "audiences": ids }));
            }
        }
        if self.json.wanted {
            console::print_json(
                &json!({ "name": name, "tls_fingerprint": tls, "quorums": quorums, "mandates": mandates }),
            )?;
        } else {
            console::print(lines.join("\n"))?;
        }
        sound.then_some(()).ok_or_else(|| {
            Failure::refused(
                "a share is damaged; restore its file under shares/ from the latest backup",
            )
        })
    }
}

fn describe(
    directory: &Directory,
    name: &str,
) -> Result<(String, Value), tessera_authority::Error> {
    let Some(holding) = Holding::finished(directory, name)? else {
        let own = directory.authority().name();
        let dealt = directory.quorums().get(name).is_some_and(|it| {
            it.certificate().is_some() && own.is_some_and(|own| it.authorities().contains_key(own))
        });
        if dealt {
            return Err(tessera_authority::Error::Setup(
                "its share is missing".to_owned(),
            ));
        }
        return Ok((
            "no key yet".to_owned(),
            json!({ "name": name, "fingerprint": null }),
        ));
    };
    holding.shares().iter().try_for_each(Share::check)?;
    let quorum = holding.quorum(directory)?;
    let rounds: Vec<_> = holding
        .shares()
        .iter()
        .map(|share| share.sharing().round())
        .collect();
    let state = match rounds.as_slice() {
        [round] => format!("round {round}"),
        _ => "a refresh is unfinished, so run it again".to_owned(),
    };
    let mut json = crate::quorum::arguments::as_json(&quorum);
    json["rounds"] = json!(rounds);
    let key = quorum.key();
    Ok((
        format!(
            "{}, {}, {state}, fingerprint {}",
            key.sub_policy(),
            key.scheme(),
            key.fingerprint()
        ),
        json,
    ))
}
