//! The leaves of a proof: statements that their issuer signs.

use tessera_keyring::{PrivateKey, random};

use crate::{Error, Principal, Proof, Sexp, Statement, Tag, Validity, signature};

/// A statement ready to be signed by its issuer.
///
/// The issuer is a key, one of that key's names (the grant then binds the name), or that key quoting someone.
#[derive(Clone, Debug)]
pub struct Grant {
    statement: Statement,
    conditions: Vec<Condition>,
    /// Tells equal grants apart, so that revoking one does not revoke its replacement.
    serial: [u8; 12],
}

/// Evidence that a grant still stands, without which it is not honoured (RFC 2693, section 5).
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Condition {
    /// A [`RevocationList`](crate::RevocationList) from this key that is current and does not name the grant.
    CurrentList(Principal),
    /// A [`Revalidation`](crate::Revalidation) from this key, for each single use.
    Revalidation(Principal),
}

impl Grant {
    /// "`subject` speaks for `issuer` regarding `tag`", with leave to delegate further.
    pub fn new(issuer: &Principal, subject: &Principal, tag: Tag, validity: Validity) -> Self {
        Self::unnumbered(issuer, subject, tag, validity).serial(random())
    }

    /// For a grant that is never sent, and so has no replacement to be told apart from.
    pub(crate) fn unnumbered(
        issuer: &Principal,
        subject: &Principal,
        tag: Tag,
        validity: Validity,
    ) -> Self {
        let statement = Statement {
            tag,
            validity,
            ..Statement::unrestricted(issuer.clone(), subject.clone())
        };
        Self {
            statement,
            conditions: Vec::new(),
            serial: [0; 12],
        }
    }

    /// Allows or forbids further delegation.
    #[must_use]
    pub fn delegable(mut self, delegable: bool) -> Self {
        self.statement.delegable = delegable;
        self
    }

    /// Replaces the random serial, for signers that each have to arrive at the same bytes.
    #[must_use]
    pub fn serial(self, serial: [u8; 12]) -> Self {
        Self { serial, ..self }
    }

    /// Adds a condition.
    #[must_use]
    pub fn requiring(mut self, condition: Condition) -> Self {
        self.conditions.push(condition);
        self
    }

    /// What the grant says.
    pub fn statement(&self) -> &Statement {
        &self.statement
    }

    /// What it requires at each use.
    pub fn conditions(&self) -> &[Condition] {
        &self.conditions
    }

    /// Signs the grant with its issuer's key, which gives a proof of one link.
    pub fn sign(&self, key: &PrivateKey) -> Result<Proof, Error> {
        if self.statement.issuer.signer() != Some(key.public_key().spki()) {
            return Err(Error::NotSigner {
                issuer: self.statement.issuer.clone(),
            });
        }
        self.with_signature(&signature::sign(key, &self.bytes_to_sign())?)
    }

    /// What a signer that is no [`PrivateKey`], such as a quorum, has to sign.
    pub fn bytes_to_sign(&self) -> Vec<u8> {
        signature::message(&self.to_sexp())
    }

    /// Joins the grant to a signature made elsewhere. [`Proof::verify`] checks it.
    pub fn with_signature(&self, signature: &[u8]) -> Result<Proof, Error> {
        Proof::signed(self.to_sexp(), signature)
    }
}

/// For Tessera's other crates.
#[doc(hidden)]
impl Grant {
    /// The exact form.
    pub fn to_sexp(&self) -> Sexp {
        let Statement {
            issuer,
            subject,
            tag,
            validity,
            delegable,
        } = &self.statement;
        let fields = [
            Sexp::form("issuer", [issuer.to_sexp()]),
            Sexp::form("subject", [subject.to_sexp()]),
            Sexp::form("tag", [tag.to_sexp()]),
            validity.to_sexp(),
            Sexp::form("serial", [Sexp::atom(self.serial)]),
        ];
        let propagate = delegable.then(|| Sexp::form("propagate", []));
        Sexp::form(
            "grant",
            fields
                .into_iter()
                .chain(propagate)
                .chain(self.conditions.iter().map(Condition::to_sexp)),
        )
    }

    /// Reads a grant from its exact form. An unknown field is an error, as it might be a restriction.
    pub fn from_sexp(sexp: &Sexp) -> Result<Self, Error> {
        let Some([issuer, subject, tag, validity, serial, rest @ ..]) = sexp.fields("grant") else {
            return Err(sexp.unexpected("(grant ISSUER SUBJECT TAG VALIDITY SERIAL ...)"));
        };
        let (delegable, conditions) = match rest {
            [first, conditions @ ..] if matches!(first.fields("propagate"), Some([])) => {
                (true, conditions)
            }
            conditions => (false, conditions),
        };
        let serial = serial.field("serial", "(serial BYTES)")?;
        Ok(Self {
            statement: Statement {
                issuer: Principal::from_sexp(issuer.field("issuer", "(issuer PRINCIPAL)")?)?,
                subject: Principal::from_sexp(subject.field("subject", "(subject PRINCIPAL)")?)?,
                tag: Tag::from_sexp(tag.field("tag", "(tag TAG)")?)?,
                validity: Validity::from_sexp(validity)?,
                delegable,
            },
            conditions: conditions
                .iter()
                .map(Condition::from_sexp)
                .collect::<Result<_, _>>()?,
            serial: serial
                .bytes()?
                .try_into()
                .map_err(|_| serial.unexpected("a serial of 12 bytes"))?,
        })
    }
}

impl Condition {
    fn to_sexp(&self) -> Sexp {
        let (kind, checker) = match self {
            Self::CurrentList(checker) => ("crl", checker),
            Self::Revalidation(checker) => ("one-time", checker),
        };
        Sexp::form("online", [Sexp::atom(kind), checker.to_sexp()])
    }

    fn from_sexp(sexp: &Sexp) -> Result<Self, Error> {
        let unknown = || sexp.unexpected("(online crl|one-time KEY)");
        let Some([kind, checker]) = sexp.fields("online") else {
            return Err(unknown());
        };
        let checker = Principal::from_sexp(checker)?;
        checker.key_fingerprint().ok_or_else(unknown)?;
        match kind.bytes()? {
            b"crl" => Ok(Self::CurrentList(checker)),
            b"one-time" => Ok(Self::Revalidation(checker)),
            _ => Err(unknown()),
        }
    }
}
