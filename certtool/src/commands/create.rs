//! `certtool key`, `self-sign` and `request`.

use std::path::PathBuf;

use clap::{Args, Subcommand};
use jiff::Timestamp;
use tessera_cli::{Failure, Result};
use tessera_keyring::{Certificate, CertificateTemplate, KeySpec, PrivateKey, Readers};

use crate::input::{self, Input, Unlock};
use crate::options::{self, KeySource, Out, Protect, Use};
use crate::report::Report;

/// Make and convert key files, outside any trust directory
#[derive(Debug, Subcommand)]
#[command(after_help = "Examples:
  certtool key generate --out site.key --encrypt
  certtool key public site.crt")]
pub(crate) enum Key {
    /// Make a private key, as PKCS#8
    #[command(after_help = "Examples:
  certtool key generate --out site.key
  certtool key generate --key-type p256 --out site.key --new-password-env KEY_PASSWORD")]
    Generate {
        /// The kind of key
        #[arg(long, visible_alias = "type", default_value = "rsa3072", value_parser = options::key_types())]
        key_type: KeySpec,
        #[command(flatten)]
        out: Out,
        #[command(flatten)]
        protect: Protect,
    },
    /// Write a private key of any form as PKCS#8; add, change or remove its password
    #[command(after_help = "Examples:
  certtool key convert old.pem --out site.key --encrypt
  certtool key convert site.key --password-file old.txt --new-password-file new.txt \\
      --out site.key --force")]
    Convert {
        /// The key
        file: PathBuf,
        #[command(flatten)]
        out: Out,
        #[command(flatten)]
        unlock: Unlock,
        #[command(flatten)]
        protect: Protect,
    },
    /// Write the public key of a private key, certificate or request
    #[command(after_help = "Examples:
  certtool key public site.key > site.pub")]
    Public {
        /// The key, certificate or request
        file: PathBuf,
        #[command(flatten)]
        out: Out,
        #[command(flatten)]
        unlock: Unlock,
    },
}

/// Make a self-signed certificate for a key
#[derive(Debug, Args)]
#[command(after_help = "Examples:
  certtool self-sign --key site.key --subject \"CN=sso.bank.example, O=Example Bank\" --out site.crt
  certtool self-sign --key site.key --subject bank.example --san bank.example --purpose tls --days 365")]
pub(crate) struct SelfSign {
    #[command(flatten)]
    content: Content,
    /// How long it lasts
    #[arg(long, default_value_t = CertificateTemplate::DEFAULT_DAYS, value_parser = options::days())]
    days: u32,
    #[command(flatten)]
    out: Out,
    #[command(flatten)]
    unlock: Unlock,
}

/// Make a PKCS#10 request for a certificate authority
///
/// For a directory's key, the subject and names are those of its certificate unless given.
#[derive(Debug, Args)]
#[command(after_help = "Examples:
  certtool request --dir bank --use tls --next --san api.bank.example --out tls.csr
  certtool request --key site.key --subject \"CN=sso.bank.example, O=Example Bank, C=US\" \\
      --san sso.bank.example --san 192.0.2.7")]
pub(crate) struct Request {
    #[command(flatten)]
    content: Content,
    #[command(flatten)]
    out: Out,
    #[command(flatten)]
    unlock: Unlock,
}

#[derive(Debug, Args)]
struct Content {
    #[command(flatten)]
    key: KeySource,
    /// Like "CN=sso.bank.example, O=Example Bank", OpenSSL's "/O=.../CN=...", or a plain name
    #[arg(long)]
    subject: Option<String>,
    /// A subject alternative name: host, IP address, e-mail address or URI; may be repeated
    #[arg(long, value_name = "NAME", value_delimiter = ',')]
    san: Vec<String>,
    /// Limit the certificate to this use
    #[arg(long, conflicts_with = "usage")]
    purpose: Option<Use>,
}

impl Key {
    pub(super) fn run(self) -> Result<Report> {
        match self {
            Self::Generate {
                key_type,
                out,
                protect,
            } => write_key(&PrivateKey::generate(key_type)?, &out, &protect),
            Self::Convert {
                file,
                out,
                unlock,
                protect,
            } => write_key(&input::private_key(&file, &unlock)?, &out, &protect),
            Self::Public { file, out, unlock } => {
                let input = Input::read(&file)?;
                out.write(
                    input
                        .blame(input.bundle(&unlock)?.public_key())?
                        .to_pem()
                        .as_bytes(),
                    Readers::Everyone,
                )
            }
        }
    }
}

fn write_key(key: &PrivateKey, out: &Out, protect: &Protect) -> Result<Report> {
    out.keep_off_screen()?;
    out.write(
        key.to_pem(protect.optional()?.as_ref())?.as_bytes(),
        Readers::Owner,
    )
}

impl SelfSign {
    pub(super) fn run(self) -> Result<Report> {
        let (key, template) = self.content.open(&self.unlock)?;
        let certificate = template
            .valid_for(self.days, Timestamp::now())
            .self_signed(&key)?;
        let mut report = self
            .out
            .write(certificate.to_pem().as_bytes(), Readers::Everyone)?;
        report.set("fingerprint", certificate.fingerprint().to_string());
        report.advise(format_args!("Fingerprint: {}", certificate.fingerprint()));
        Ok(report)
    }
}

impl Request {
    pub(super) fn run(self) -> Result<Report> {
        let (key, template) = self.content.open(&self.unlock)?;
        let mut report = self.out.write(
            template.request(&key)?.to_pem().as_bytes(),
            Readers::Everyone,
        )?;
        report
            .advise("Next: send it to the authority, and give their answer to `certtool install`.");
        Ok(report)
    }
}

impl Content {
    fn open(&self, unlock: &Unlock) -> Result<(PrivateKey, CertificateTemplate)> {
        let (key, chain) = self.key.open(None, unlock)?;
        let mut template = self.subject(chain.first())?;
        if !self.san.is_empty() {
            template = self
                .san
                .iter()
                .try_fold(template.without_alt_names(), |template, name| {
                    template.alt_name(name)
                })?;
        }
        let usage = self.key.usage().or(self.purpose.map(Use::usage));
        Ok((
            key,
            usage.into_iter().fold(template, CertificateTemplate::usage),
        ))
    }

    fn subject(&self, present: Option<&Certificate>) -> Result<CertificateTemplate> {
        Ok(match (present, &self.subject) {
            (Some(present), Some(subject)) => {
                CertificateTemplate::like(present)?.subject(subject)?
            }
            (Some(present), None) => CertificateTemplate::like(present)?,
            (None, Some(subject)) => CertificateTemplate::new(subject)?,
            (None, None) => return Err(Failure::usage("say whose key it is with --subject")),
        })
    }
}
