//! `certtool contact`.

use clap::{Args, Subcommand};
use tessera_cli::Result;
use tessera_keyring::{Contact, Partner};

use crate::describe;
use crate::options::Dir;
use crate::report::Report;

/// Keep the tiered lists of whom to call: each partner's, and our own
///
/// Our own list goes into our metadata, and starts the list of each partner that pins it.
#[derive(Debug, Subcommand)]
#[command(after_help = "Examples:
  certtool contact add \"Service desk\" --dir bank --partner acme --phone \"+1 555 0100\"
  certtool contact list --dir bank")]
pub(crate) enum Command {
    /// Add someone, in place of anyone of the same name
    #[command(after_help = "Examples:
  certtool contact add \"Service desk\" --dir bank --partner acme --phone \"+1 555 0100\"
  certtool contact add \"Duty manager\" --dir bank --partner acme --tier 2 --phone \"+1 555 0101\"
  certtool contact add \"PKI team\" --dir bank --email pki@bank.example")]
    Add {
        /// A person or a team
        name: String,
        #[command(flatten)]
        list: List,
        /// Tier 1 is called first, tier 2 if they do not answer, and so on
        #[arg(long, default_value_t = 1, value_parser = clap::value_parser!(u8).range(1..))]
        tier: u8,
        /// What they are responsible for
        #[arg(long)]
        role: Option<String>,
        /// Their telephone number
        #[arg(long)]
        phone: Option<String>,
        /// Their e-mail address
        #[arg(long)]
        email: Option<String>,
    },
    /// Remove someone
    #[command(after_help = "Examples:
  certtool contact remove \"Service desk\" --dir bank --partner acme")]
    Remove {
        /// Their name on the list
        name: String,
        #[command(flatten)]
        list: List,
    },
    /// Show one partner's list, or all the lists
    #[command(after_help = "Examples:
  certtool contact list --dir bank --partner acme")]
    List(List),
}

#[derive(Debug, Args)]
pub(crate) struct List {
    #[command(flatten)]
    dir: Dir,
    /// The partner whose list it is, if not our own
    #[arg(long, value_name = "NAME")]
    partner: Option<String>,
}

impl Command {
    pub(super) fn run(self) -> Result<Report> {
        match self {
            Self::Add {
                name,
                list,
                tier,
                role,
                phone,
                email,
            } => {
                let mut contact = Contact::new(name);
                (contact.tier, contact.role, contact.phone, contact.email) =
                    (tier, role, phone, email);
                list.dir
                    .edit(|editor| Ok(editor.add_contact(list.partner.as_deref(), &contact)?))?;
                list.show(false)
            }
            Self::Remove { name, list } => {
                list.dir
                    .edit(|editor| Ok(editor.remove_contact(list.partner.as_deref(), &name)?))?;
                list.show(false)
            }
            Self::List(list) => list.show(true),
        }
    }
}

impl List {
    fn show(&self, with_partners: bool) -> Result<Report> {
        let directory = self.dir.public()?;
        if let Some(name) = &self.partner {
            return Ok(whom_to_call(directory.partner(name)?));
        }
        let mut report = describe::contacts("Our own contacts", directory.contacts());
        directory
            .partners()
            .filter(|_| with_partners)
            .for_each(|partner| report.append("partners", whom_to_call(partner)));
        Ok(report)
    }
}

pub(super) fn whom_to_call(partner: &Partner) -> Report {
    let mut report = describe::contacts(
        &format!("Whom to call at {}", partner.name()),
        partner.contacts(),
    );
    report.set("partner", partner.name());
    report
}
