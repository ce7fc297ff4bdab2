//! `tessera quorum deal`.

use std::fs;
use std::io::IsTerminal;
use std::path::PathBuf;
use std::time::Duration;

use indicatif::{ProgressBar, ProgressStyle};
use jiff::Timestamp;
use tessera_authority::{Dealt, QuorumFile};
use tessera_cli::{Dir, Failure, Result, console};
use tessera_keyring::{CertificateTemplate, Readers, Usage, write_file};
use tessera_threshold::{Dealer, Search};

use super::arguments::Members;

/// Make a threshold RSA key, and write each share encrypted to its authority
///
/// The dealer's directory must have pinned each authority under its name. The whole key exists in
/// this process for a moment and is never written; run it on a machine that is offline and has no
/// swap. The search for safe primes takes from seconds to many minutes. It prints the fingerprint.
#[derive(Debug, clap::Args)]
#[command(after_help = "\
Examples:
  tessera quorum deal retail --dir dealer --out dealt --threshold 2 --authority A1=https://a1.example:8443 \\
      --authority A2=https://a2.example:8443 --authority A3=https://a3.example:8443")]
pub(crate) struct Deal {
    /// The quorum's name
    quorum: String,
    #[command(flatten)]
    dir: Dir,
    #[command(flatten)]
    members: Members,
    /// A new or empty folder for the shares, the quorum file, the certificate and a signing request
    #[arg(long, value_name = "DIR")]
    out: PathBuf,
    /// The size of the key: 2048, 3072 or 4096
    #[arg(long, default_value_t = 3072)]
    bits: u32,
    /// The certificate's subject, such as "CN=Retail, O=Example Bank" [default: the quorum's name]
    #[arg(long)]
    subject: Option<String>,
    /// How long the certificate lasts
    #[arg(long, default_value_t = 3650, value_parser = clap::value_parser!(u32).range(1..=36500))]
    days: u32,
}

impl Deal {
    pub(super) fn run(self) -> Result {
        let (name, now) = (&self.quorum, Timestamp::now());
        let (directory, addresses) = (self.dir.public()?, self.members.addresses()?);
        let dealer = Dealer::new(self.bits)?;
        let template = CertificateTemplate::new(self.subject.as_ref().unwrap_or(name))?;
        let template = template.usage(Usage::Signing).valid_for(self.days, now);
        self.prepare_folder()?;
        let dealt = Dealt::new(
            &directory,
            name,
            self.members.threshold,
            &addresses,
            dealer,
            &template,
            now,
            progress(),
        )?;

        let mut files = vec![
            (format!("{name}.crt"), dealt.quorum.certificate().to_pem()),
            (format!("{name}.csr"), dealt.request.to_pem()),
        ];
        for share in &dealt.shares {
            files.push((format!("{}.share", share.authority()), share.write()?));
        }
        // Last, so that a folder with a quorum file is complete.
        files.push((format!("{name}.quorum"), QuorumFile::write(&dealt.quorum)?));
        for (file, text) in files {
            write_file(self.out.join(&file), text.as_bytes(), Readers::Everyone)?;
            eprintln!("Wrote {}", self.out.join(file).display());
        }
        eprintln!(
            "Send each authority its share for `tessera authority import`, and read them this fingerprint:"
        );
        console::print(dealt.quorum.key().fingerprint())
    }

    fn prepare_folder(&self) -> Result {
        let out = self.out.display();
        match fs::create_dir_all(&self.out)
            .and_then(|()| fs::read_dir(&self.out))
            .map(|mut entries| entries.next())
        {
            Ok(None) => Ok(()),
            Ok(Some(_)) => Err(Failure::usage(format!(
                "{out} is not empty, and shares are never overwritten; choose another --out"
            ))),
            Err(error) => Err(Failure::usage(format!("cannot use {out}: {error}"))),
        }
    }
}

/// A spinner on a terminal, and a line for each prime in a log.
fn progress() -> impl FnMut(Search) {
    let style = ProgressStyle::with_template("{spinner} {msg} ({elapsed})")
        .unwrap_or_else(|_| ProgressStyle::default_spinner());
    let spinner = ProgressBar::new_spinner().with_style(style);
    let mut reported = None;
    move |search| {
        let line = format!(
            "Searching for safe primes: {} of 2 found, {} candidates tested",
            search.found, search.tested
        );
        if reported.is_none() {
            spinner.enable_steady_tick(Duration::from_millis(120));
        }
        if reported.replace(search.found) != Some(search.found) && !std::io::stderr().is_terminal()
        {
            eprintln!("{line}");
        }
        spinner.set_message(line);
        if search.found == 2 {
            spinner.finish();
        }
    }
}
