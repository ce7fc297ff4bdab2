//! Proofs in plain words.

use std::collections::HashMap;
use std::fmt::Write as _;

use tessera_keyring::Fingerprint;

use crate::principal::{Form, Hashed};
use crate::proof::Rule;
use crate::sexp::abridge;
use crate::{Condition, Denial, Link, Principal, Proof};

/// Two principals longer than this together get a line each.
const HEADLINE: usize = 100;

/// What the reader calls the principals it knows. Names never come from a proof.
#[derive(Clone, Debug, Default)]
pub struct Names(HashMap<Fingerprint, String>);

#[derive(Clone, Copy, PartialEq)]
enum Reader {
    Auditor,
    /// A hand-off's subject and a global name each identify a customer.
    Log,
}

impl Names {
    /// Calls `principal` by `name`, unless it has one already.
    pub fn insert(&mut self, principal: &Principal, name: &str) {
        self.0
            .entry(principal.id())
            .or_insert_with(|| name.escape_debug().to_string());
    }

    /// The principal in plain words, on one line. Text taken from the principal is quoted and escaped.
    pub fn describe(&self, principal: &Principal) -> String {
        self.words(principal, Reader::Auditor)
    }

    fn words(&self, principal: &Principal, reader: Reader) -> String {
        let part = |part: &Principal| match part.form() {
            Form::Quoting { .. } | Form::Threshold { .. } => {
                format!("[{}]", self.words(part, reader))
            }
            _ => self.words(part, reader),
        };
        let quoted = |text: &str| format!("{:?}", abridge(text.into(), 80));
        let plain = match principal.form() {
            Form::Key(spki) => format!("key {}", short(&Fingerprint::of(spki))),
            Form::Hash(Hashed::Key, hash) => format!("key {}", short(hash)),
            Form::Hash(Hashed::Document, hash) => format!("document {}", short(hash)),
            Form::Hash(Hashed::Request, hash) => format!("request {}", short(hash)),
            Form::Hash(Hashed::Mac, hash) => format!("MAC key {}", short(hash)),
            Form::Channel { kind, address } => {
                format!("channel {} {}", quoted(kind), quoted(address))
            }
            Form::User { institution, .. } if reader == Reader::Log => {
                format!("a user of {}", quoted(institution))
            }
            Form::Name { owner, .. } if reader == Reader::Log => {
                format!("a name of {}", part(owner))
            }
            Form::User {
                institution,
                subject,
            } => format!("user {} of {}", quoted(subject), quoted(institution)),
            Form::Name { owner, name } => format!("{}'s {}", part(owner), quoted(name)),
            Form::Quoting { speaker, quoted } => {
                format!("{} quoting {}", part(speaker), part(quoted))
            }
            Form::Threshold { needed, members } => {
                let listed: Vec<_> = members.iter().map(part).collect();
                if *needed == members.len() {
                    format!("{} together", listed.join(" and "))
                } else {
                    format!("any {needed} of {}", listed.join(", "))
                }
            }
        };
        match self.0.get(&principal.id()) {
            Some(name) => format!("{name} ({plain})"),
            None => plain,
        }
    }
}

impl Proof {
    /// The proof as a tree, one conclusion a branch. With a `denial`, the link that fell short is marked.
    pub fn explain(&self, names: &Names, denial: Option<&Denial>) -> String {
        let mut tree = Tree {
            names,
            denial,
            links: 0,
            text: String::new(),
        };
        tree.branch(self, "", "");
        tree.text
    }

    /// Every link on one line, for an audit record.
    pub fn summary(&self, names: &Names) -> String {
        self.line(names, Reader::Auditor)
    }

    /// The same without users' subjects and without names under a key, which may identify customers.
    pub fn summary_for_log(&self, names: &Names) -> String {
        self.line(names, Reader::Log)
    }

    fn line(&self, names: &Names, reader: Reader) -> String {
        let describe = |link: &Link| {
            let statement = link.grant.statement();
            let [issuer, subject] =
                [&statement.issuer, &statement.subject].map(|it| names.words(it, reader));
            let source = if link.signer.is_some() {
                format!("grant {}", short(&link.id))
            } else {
                "assumed".into()
            };
            format!("{}. {issuer} -> {subject} [{source}]", link.number)
        };
        self.links()
            .iter()
            .map(describe)
            .collect::<Vec<_>>()
            .join("; ")
    }
}

struct Tree<'a> {
    names: &'a Names,
    denial: Option<&'a Denial>,
    links: usize,
    text: String,
}

impl Tree<'_> {
    fn branch(&mut self, proof: &Proof, first: &str, indent: &str) {
        let claim = proof.claim();
        let (subject, issuer) = (
            self.names.describe(&claim.subject),
            self.names.describe(&claim.issuer),
        );
        if matches!(proof.rule(), Rule::HashIdentity { .. }) {
            let _ = writeln!(
                self.text,
                "{first}{subject} is the same by key or by hash (hash identity)"
            );
            return;
        }
        let mut lines = vec![
            format!("regarding {}", abridge(claim.tag.to_string(), 2000)),
            claim.validity.to_string(),
        ];
        if !claim.delegable {
            lines.push("and may not delegate further".into());
        }
        let mut label = String::new();
        if let Rule::Leaf(leaf) = proof.rule() {
            self.links += 1;
            label = format!("link {}: ", self.links);
            lines.extend(self.about(&leaf.link(self.links)));
        } else {
            lines.push(because(proof.rule()).into());
        }
        if subject.len() + issuer.len() > HEADLINE {
            let _ = writeln!(self.text, "{first}{label}{subject}");
            lines.insert(0, format!("speaks for {issuer}"));
        } else {
            let _ = writeln!(self.text, "{first}{label}{subject} speaks for {issuer}");
        }
        let rail = if proof.premises().is_empty() {
            "  "
        } else {
            "│ "
        };
        for line in lines {
            let _ = writeln!(self.text, "{indent}{rail}{line}");
        }
        let mut premises = proof.premises().iter().peekable();
        while let Some(premise) = premises.next() {
            let (fork, rail) = if premises.peek().is_some() {
                ("├─ ", "│  ")
            } else {
                ("└─ ", "   ")
            };
            self.branch(
                premise,
                &format!("{indent}{fork}"),
                &format!("{indent}{rail}"),
            );
        }
    }

    fn about(&self, link: &Link) -> Vec<String> {
        let condition = |condition: &Condition| match condition {
            Condition::CurrentList(key) => format!(
                "only with a current revocation list from {}",
                self.names.describe(key)
            ),
            Condition::Revalidation(key) => {
                format!("only if {} revalidates each use", self.names.describe(key))
            }
        };
        let mut lines: Vec<_> = link.grant.conditions().iter().map(condition).collect();
        match link.signer {
            Some(_) => lines.push(format!("signed grant {}", link.id)),
            None => lines.push("known to the verifier at first hand".into()),
        }
        if let Some(Denial::FellShort {
            link: Some(short),
            shortfall,
        }) = self.denial
            && short.number == link.number
        {
            lines.push(format!("FALLS SHORT: it {shortfall}"));
        }
        lines
    }
}

fn because(rule: &Rule) -> &'static str {
    match rule {
        Rule::Leaf(_) | Rule::HashIdentity { .. } => "",
        Rule::Chain => "because each step below leads to the next (transitivity)",
        Rule::Narrow(..) => "because that is part of the following (narrowing)",
        Rule::Name(_) => "because of whom the name stands for (name binding)",
        Rule::Quoting(_) | Rule::QuotedBy(_) => {
            "because the following also holds within a quotation (quoting)"
        }
        Rule::Conjunction(_) => "because it speaks for enough of the members (conjunction)",
        Rule::Conjunct { .. } => "because that is one of the members (conjunction)",
    }
}

fn short(hash: &Fingerprint) -> String {
    hash.to_string().chars().take(16).collect()
}
