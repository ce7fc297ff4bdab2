//! The demo's operator buttons: changes to the trust directories while both sites are running.

use serde::Deserialize;
use tessera_keyring::{Error, NewKey, PinOptions, Usage};

use super::stage::Stage;

#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(super) enum Action {
    Native,
    Saml2,
    Rollover,
}

impl Action {
    pub(super) fn perform(self, stage: &Stage) -> Result<(), Error> {
        match self {
            Self::Native => set_format(stage, "native"),
            Self::Saml2 => set_format(stage, "saml2"),
            Self::Rollover => roll_signing_key(stage),
        }
    }
}

fn set_format(stage: &Stage, format: &str) -> Result<(), Error> {
    stage
        .bank
        .edit(|editor| editor.set("partners.planner.format", format))?;
    stage
        .planner
        .edit(|editor| editor.set("partners.bank.format", format))
}

/// Stage, publish, switch, retire: at every step the planner has pinned the key in use.
fn roll_signing_key(stage: &Stage) -> Result<(), Error> {
    let Stage { bank, planner, .. } = stage;
    let pin_what_the_bank_publishes = || {
        planner.edit(|editor| {
            editor.pin(
                "bank",
                &bank.keyring.current().profile(),
                &PinOptions::confirmed_by("the demo"),
            )
        })
    };
    bank.edit(|editor| {
        editor.stage(Usage::Signing, &NewKey::generated())?;
        editor.publish(Usage::Signing)
    })?;
    pin_what_the_bank_publishes()?;
    bank.edit(|editor| {
        editor.confirm(Usage::Signing, "planner", "the demo")?;
        editor.switch(Usage::Signing, "planner")?;
        editor.retire(Usage::Signing)
    })?;
    pin_what_the_bank_publishes().map(drop)
}
