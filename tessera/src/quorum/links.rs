//! The commands that map global names to accounts.

use jiff::Timestamp;
use serde_json::json;
use tessera_authority::{GlobalName, Policy};

use super::arguments::Site;
use crate::failure::Failure;
use crate::{console, trail};

#[derive(Debug, clap::Args)]
struct Accounts {
    #[command(flatten)]
    site: Site,
    /// At an authority: the accounts are this bank's customer ids, from which it makes pseudonyms
    #[arg(long, value_name = "NAME")]
    bank: Option<String>,
}

/// Let a global name stand for an account
#[derive(Debug, clap::Args)]
#[command(after_help = "\
Examples:
  tessera quorum link 'alice@A1|asmith@A2|al@A3' --account 1001 --dir provider
  tessera quorum link 'alice@A1|asmith@A2|al@A3' --account c-7731 --bank bank --dir a1")]
pub(super) struct Link {
    /// The whole name
    name: GlobalName,
    /// The account
    #[arg(long, value_parser = clap::builder::NonEmptyStringValueParser::new())]
    account: String,
    #[command(flatten)]
    accounts: Accounts,
}

impl Link {
    pub(super) fn run(self) -> Result<(), Failure> {
        let (bank, name) = (self.accounts.bank_id()?, self.name.to_string());
        let (bank, store) = (bank.as_deref(), self.accounts.site.store()?);
        if let Some(other) = store
            .linked(bank, &name)
            .map_err(Failure::usage)?
            .filter(|other| *other != self.account)
        {
            return Err(Failure::usage(format!(
                "{name} stands for {other:?}; unlink it first"
            )));
        }
        super::namesakes::remember(&self.accounts.site.public()?, &store)?;
        let event = trail::event("link", "link")
            .partner(self.accounts.bank.as_deref())
            .with("name", &name);
        trail::record(
            &self.accounts.site.public()?,
            event.with("user", &self.account),
        )?;
        store
            .link(bank, &name, &self.account)
            .map_err(Failure::usage)?;
        let policy = Policy::of(&self.accounts.site.public()?).map_err(Failure::usage)?;
        let mut sub_policies = policy
            .quorums()
            .iter()
            .map(|quorum| quorum.key().sub_policy());
        if bank.is_none() && !sub_policies.any(|it| it.parts_of(&self.name) >= it.threshold()) {
            eprintln!(
                "warning: no quorum in the policy can vouch for {name}, which has too few parts for their authorities"
            );
        }
        Ok(())
    }
}

/// Stop a global name standing for its account, and end that account's sessions
#[derive(Debug, clap::Args)]
#[command(
    after_help = "Examples:\n  tessera quorum unlink 'alice@A1|asmith@A2|al@A3' --dir provider"
)]
pub(super) struct Unlink {
    /// The whole name
    name: GlobalName,
    #[command(flatten)]
    accounts: Accounts,
}

impl Unlink {
    pub(super) fn run(self) -> Result<(), Failure> {
        let (store, name) = (self.accounts.site.store()?, self.name.to_string());
        let unlinked = match self.accounts.bank_id()?.as_deref() {
            None => asp_receiver::unlink(
                &self.accounts.site.public()?,
                &store,
                &self.name,
                Timestamp::now(),
            ),
            bank => store.unlink(bank, &name),
        };
        let unknown = || {
            Failure::usage(format!(
                "{name} is not linked; `tessera quorum links` lists the names that are"
            ))
        };
        unlinked
            .map_err(Failure::usage)?
            .then_some(())
            .ok_or_else(unknown)?;
        let event = trail::event("link", "unlink").partner(self.accounts.bank.as_deref());
        trail::record(&self.accounts.site.public()?, event.with("name", &name))
    }
}

/// List global names and their accounts
#[derive(Debug, clap::Args)]
#[command(after_help = "Examples:\n  tessera quorum links --dir provider")]
pub(super) struct List {
    #[command(flatten)]
    accounts: Accounts,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

impl List {
    pub(super) fn run(self) -> Result<(), Failure> {
        let links = self
            .accounts
            .site
            .store()?
            .links(self.accounts.bank_id()?.as_deref())
            .map_err(Failure::usage)?;
        if self.json {
            return console::print_json(&json!({ "links": links }));
        }
        links.iter().try_for_each(|(name, account)| {
            console::print(format_args!("{name}\t{}", console::printable(account)))
        })
    }
}

impl Accounts {
    fn bank_id(&self) -> Result<Option<String>, Failure> {
        let Some(bank) = &self.bank else {
            return Ok(None);
        };
        let directory = self.site.public()?;
        let bank = directory.partner(bank).map_err(Failure::usage)?;
        Ok(Some(bank.id().to_owned()))
    }
}
